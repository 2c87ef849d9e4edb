import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { printable, printableJson } from '../../src/support/printable.js';
import { addBlocks, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { runTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';

const temporal = await temporalForFile();
const HOSTILE = 'a\u001b[2J\u009b2J\u007f\u202e\u2066\u2028\u2029\u0085\r\nFORGED';
const SHOWN = String.raw`a\u001b[2J\u009b2J\u007f\u202e\u2066\u2028\u2029\u0085\r\nFORGED`;
// eslint-disable-next-line no-control-regex
const UNSAFE = /[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]|^[│ ]*FORGED/m;

it('only an array makes lines, and other scripts stay as they are', () => {
  expect(printable([HOSTILE, [['שלום 世界 👩‍🔬'], []]])).toBe(`${SHOWN}\nשלום 世界 👩‍🔬`);
  expect(printable(SHOWN)).toBe(SHOWN);
});

it('no character is left that is unsafe, and JSON keeps its value', () => {
  const all = Array.from({ length: 0xd800 }, (_, code) => String.fromCharCode(code)).join('');
  const json = printableJson(JSON.stringify({ [all]: all }, null, 2));
  expect([UNSAFE.test(printable(all)), UNSAFE.test(json), JSON.parse(json)]).toEqual([false, false, { [all]: all }]);
});

describe.skipIf(!temporal)('text from the bucket', { timeout: 240_000 }, () => {
  async function expectEscaped(args: string[], env: Record<string, string> = {}) {
    const { stdout, stderr } = await runTamp(args, env);
    expect(stdout + stderr, args.join(' ')).not.toMatch(UNSAFE);
    expect(stdout + stderr, args.join(' ')).toContain(SHOWN);
    return { stdout, stderr };
  }

  it('is escaped in tables, sentences, errors, JSON and logs of both formats', async () => {
    const bucket = scratchFolder();
    const [marked, odd] = [...addBlocks(bucket, 1), ...addBlocks(bucket, 1, { format: HOSTILE } as object)];
    writeFileSync(join(bucket, TENANT, HOSTILE), '');
    const on = (...args: string[]) => [...args, '--bucket', bucket];
    await runTamp(on('quarantine', 'add', marked, '--reason', HOSTILE));

    for (const args of [
      ['plan'],
      ['verify'],
      ['status'],
      ['quarantine', 'list'],
      ['explain', marked],
      ['explain', odd],
    ]) {
      await expectEscaped(on(...args));
    }
    await expectEscaped(on('redact', '--trace-id', '1', '--dry-run'));
    const { stdout } = await expectEscaped(on('quarantine', 'list', '--json'));
    expect(JSON.parse(stdout).blocks[0].reason).toBe(HOSTILE);
    const { stderr } = await expectEscaped(on('run', '--once'), { ...temporal.env, TAMP_LOG_FORMAT: 'json' });
    expect(
      stderr
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line).level),
    ).toContain('warn');

    const folders = [marked, odd].map((block) => join(bucket, TENANT, block));
    await expectEscaped(['merge', folders[1], '--out', scratchFolder()], { TAMP_LOG_LEVEL: 'debug' });
    const meta = JSON.parse(readFileSync(join(folders[1], 'meta.json'), 'utf8'));
    const tampRetired = { job: 'job', reason: 'expire', successors: [] };
    writeFileSync(join(folders[1], 'meta.compacted.json'), JSON.stringify({ ...meta, tampRetired }));
    await expectEscaped(on('restore', odd, '--dry-run'));
    await expectEscaped(on('restore', odd, marked, '--dry-run'));
    await expectEscaped(on('explain', HOSTILE));
  });

  it('leaves an error of our own on its several lines', async () => {
    const { stderr } = await runTamp(['config', '-tamp.merge.threads=x', '-tamp.merge.memory=y']);
    expect(stderr).toMatch(/^tamp: the settings have 2 errors:\n {2}\S.*\n {2}\S.*\n$/);
  });
});
