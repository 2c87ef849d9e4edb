import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { decompress } from '@mongodb-js/zstd';
import { expect, test } from 'vitest';
import { InvalidIndexError, type TenantIndex } from '../../../src/commit/index/tenant-index.js';
import type { BlockMeta } from '../../../src/tempo/block/meta.js';
import { decodeJsonIndex, encodeJsonIndex } from '../../../src/tempo/blocklist/index-json.js';
import { decodeProtoIndex, encodeProtoIndex } from '../../../src/tempo/blocklist/index-proto.js';
import { A, B, blockID, metaOf } from '../../helpers/rigs/test-bucket.js';

const BUCKETS = join(import.meta.dirname, '../../fixtures/buckets');

const protobufOf = async (index: TenantIndex<BlockMeta>) =>
  (await decompress(Buffer.from(await encodeProtoIndex(index)))).toString('hex');

test.each(readdirSync(BUCKETS))("%s: each of Tempo's index files gives the bytes of the other", async (name) => {
  const read = (file: string) => readFileSync(join(BUCKETS, name, 'input/single-tenant', file));
  const [proto, json] = [read('index.pb.zst'), read('index.json.gz')];

  expect(await protobufOf(await decodeJsonIndex(json))).toBe((await decompress(proto)).toString('hex'));
  const ours = gunzipSync(await encodeJsonIndex(await decodeProtoIndex(proto))).toString();
  const tempos = gunzipSync(json).toString().trim().replace('"compacted":null', '"compacted":[]');
  expect(ours.replace(',"tampVersion":1', '')).toBe(tempos);
});

test('live and compacted entries have the bytes that Tempo gives them', async () => {
  const meta = metaOf('00112233-4455-6677-8899-aabbccddeeff', {
    startTime: '2023-11-14T22:13:20Z',
    endTime: '2023-11-14T23:14:20.5+01:00',
    totalObjects: 2,
    size: 300,
    footerSize: 100,
  });
  const metaBytes =
    '0a09765061727175657434121000112233445566778899aabbccddeeff2a017432060880e2cfaa063a0c08bce2cfaa06' +
    '1080cab5ee01400248ac02680178018001648a0100900101';
  const [time, timeBytes] = ['2023-11-14T22:13:20Z', '0880e2cfaa06'];
  const index = { createdAt: time, live: [{ meta }], compacted: [{ meta, compactedTime: time }] };
  expect(await protobufOf(index)).toBe(`0a06${timeBytes}1248${metaBytes}1a520a48${metaBytes}1206${timeBytes}`);
});

test('old formats, unset times and sizes over 32 bits survive both files', async () => {
  const legacy = metaOf(A, { format: 'v2', encoding: 'zstd', dataEncoding: 'v2', indexPageSize: 256_000 });
  const odd = metaOf(B, { startTime: '0001-01-01T00:00:00Z', endTime: '1970-01-01T00:00:00Z', size: 2 ** 40 + 1 });
  const time = '2026-01-01T00:00:00.000000001Z';
  const index = { createdAt: time, live: [{ meta: legacy }], compacted: [{ meta: odd, compactedTime: time }] };
  expect(await decodeProtoIndex(await encodeProtoIndex(index))).toEqual(index);
  expect(await decodeJsonIndex(await encodeJsonIndex(index))).toEqual(index);
});

test('an empty, cut or foreign file is no index', async () => {
  const index = { createdAt: '2026-01-01T00:00:00Z', live: [{ meta: metaOf(A) }], compacted: [] };
  for (const [encode, decode] of [
    [encodeProtoIndex, decodeProtoIndex],
    [encodeJsonIndex, decodeJsonIndex],
  ] as const) {
    for (const bytes of [new Uint8Array(), (await encode(index)).subarray(0, 40), gzipSync('{}')]) {
      await expect(decode(bytes)).rejects.toThrow(InvalidIndexError);
    }
  }
});

test('writes an index of several pieces as one, in both formats', async () => {
  const entries = Array.from({ length: 3600 }, (_, n) => ({ meta: metaOf(blockID(n)) }));
  const createdAt = '2026-09-21T00:00:00Z';
  const compacted = entries.slice(2500).map((entry) => ({ ...entry, compactedTime: createdAt }));
  const index = { createdAt, live: entries.slice(0, 2500), compacted };
  expect(await decodeJsonIndex(await encodeJsonIndex(index))).toEqual(index);
  expect(await decodeProtoIndex(await encodeProtoIndex(index))).toEqual(index);
});
