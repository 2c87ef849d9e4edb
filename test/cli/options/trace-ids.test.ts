import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gatherTraceIds, parseTraceIds } from '../../../src/cli/options/trace-ids.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';

const ID = '000af92f3577b34da6a3ce929d0e0e47';

test.each([ID, ID.toUpperCase(), ID.slice(3), `0x${ID}`, `"${ID}",`, ` ${ID}\r\n`])('%j is that id', (text) => {
  expect(parseTraceIds([text])).toEqual([ID]);
});

test.each([`${ID}0`, 'xyz', '0x', '12-34', `"${ID}`])('%j is refused', (text) => {
  expect(() => parseTraceIds([ID, text])).toThrow(/is no trace id/);
});

test('a file may have a byte order mark, comments, commas and repeats', () => {
  const file = join(scratchFolder(), 'ids.txt');
  writeFileSync(file, `\ufeff${ID}\r\n# from the ticket\r\n\r\nA, b # abc\n`);
  expect(gatherTraceIds([ID.slice(3)], [file])).toEqual([ID, 'a'.padStart(32, '0'), 'b'.padStart(32, '0')]);
});

test.each([
  ['UTF-16', Buffer.from(`\ufeff${ID}\r\nb\r\n`, 'utf16le')],
  ['big-endian UTF-16 with no mark', Buffer.from(`${ID}\nb`, 'utf16le').swap16()],
  ['carriage returns alone', Buffer.from(`# from the ticket\r${ID}\rb`)],
])('a file may be saved with %s', (_, bytes) => {
  const file = join(scratchFolder(), 'ids.txt');
  writeFileSync(file, bytes);
  expect(gatherTraceIds([], [file])).toEqual([ID, 'b'.padStart(32, '0')]);
});

test('no id, or no such file, is an error', () => {
  expect(() => gatherTraceIds([' '], [])).toThrow('No trace id was given');
  expect(() => gatherTraceIds([ID], [join(scratchFolder(), 'absent')])).toThrow('Cannot read the trace ids');
});
