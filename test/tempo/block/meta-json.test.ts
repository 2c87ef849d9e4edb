import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { InvalidMetaError } from '../../../src/commit/errors.js';
import { parseMeta, serializeMeta } from '../../../src/tempo/block/meta-json.js';

const BUCKETS = join(import.meta.dirname, '../../fixtures/buckets');
const ID = '00112233-4455-6677-8899-aabbccddeeff';
const LEAST = { blockID: ID, startTime: '2026-01-01T00:00:00Z', endTime: '2026-01-01T02:00:00+01:00' };

const parse = (json: object) => parseMeta(Buffer.from(JSON.stringify(json)));

test('each meta that Tempo wrote is written back byte for byte', () => {
  const paths = readdirSync(BUCKETS, { recursive: true, encoding: 'utf8' }).filter((it) => it.endsWith('meta.json'));
  expect(paths.length).toBeGreaterThan(10);
  for (const bytes of paths.map((path) => readFileSync(join(BUCKETS, path)))) {
    expect(Buffer.from(serializeMeta(parseMeta(bytes))).toString()).toBe(bytes.toString());
  }
});

test('keys match in any case, omitted numbers are zero, and unknown keys are ignored', () => {
  const meta = parse({ ...LEAST, TOTALOBJECTS: 7, dedicatedColumns: null, minID: 'AA==', encoding: 'none' });
  expect(meta).toMatchObject({ ...LEAST, totalObjects: 7, size: 0, replicationFactor: 0, dedicatedColumns: [] });
  expect(meta).not.toHaveProperty('encoding');
});

test("`replaces` and a v2 block's encodings are kept", () => {
  const kept = { replaces: [ID], encoding: 'zstd', dataEncoding: 'v2' };
  expect(parseMeta(serializeMeta(parse({ ...LEAST, ...kept })))).toMatchObject(kept);
});

test.each([
  ['it is empty', ''],
  ['not valid JSON', '{"format":"vParq'],
  ['not a JSON object', '[]'],
  ['the limit is', ' '.repeat(2 << 20)],
  ['endTime', JSON.stringify({ ...LEAST, endTime: undefined })],
  ['blockID', JSON.stringify({ ...LEAST, blockID: '../x' })],
  ['size', JSON.stringify({ ...LEAST, size: -1 })],
  ['bloomShards', JSON.stringify({ ...LEAST, bloomShards: 2 ** 32 })],
  ['replaces', JSON.stringify({ ...LEAST, replaces: ['x'] })],
  ['encoding', JSON.stringify({ ...LEAST, encoding: 'brotli' })],
])('a bad meta is refused: %s', (reason, text) => {
  expect(() => parseMeta(Buffer.from(text))).toThrow(InvalidMetaError);
  expect(() => parseMeta(Buffer.from(text))).toThrow(reason);
});
