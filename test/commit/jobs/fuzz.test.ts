import { gunzipSync, gzipSync } from 'node:zlib';
import { compress, decompress } from '@mongodb-js/zstd';
import { afterEach, describe, expect, test } from 'vitest';
import { quarantine } from '../../../src/commit/blocks/quarantine.js';
import { InvalidMetaError } from '../../../src/commit/errors.js';
import { InvalidIndexError } from '../../../src/commit/index/tenant-index.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { parseMeta, serializeMeta } from '../../../src/tempo/block/meta-json.js';
import { decodeJsonIndex, encodeJsonIndex } from '../../../src/tempo/blocklist/index-json.js';
import { decodeProtoIndex, encodeProtoIndex } from '../../../src/tempo/blocklist/index-proto.js';
import { A, B, blockID, C, D, E, F, metaOf, TestBucket } from '../../helpers/rigs/test-bucket.js';
import { Seeded } from '../../helpers/seeded.js';

const MEBIBYTE = 2 ** 20;
const ODD_VALUES = [
  '-1',
  '1e308',
  '4294967296',
  '0.5',
  'null',
  '[]',
  '{}',
  '""',
  'true',
  '"9999-12-31T23:59:59-01:00"',
  '"\\ud800"',
];
const META = metaOf(A, { dedicatedColumns: [{ s: 'resource', n: 'pod', o: ['blob'] }], replaces: [B] });
const TIME = '2026-01-01T00:00:00Z';
const INDEX = { createdAt: TIME, live: [{ meta: META }], compacted: [{ meta: metaOf(B), compactedTime: TIME }] };

// The peak of the whole process, which unlike a heap limit also counts what zlib and zstd allocate.
const startKibibytes = process.resourceUsage().maxRSS;
afterEach(() => expect(process.resourceUsage().maxRSS - startKibibytes).toBeLessThan(400 * 1024));

function mutate(random: Seeded, original: Uint8Array) {
  const bytes = Buffer.from(original);
  const at = random.below(bytes.length);
  const mutations = [
    () => bytes.subarray(0, at),
    () => bytes.fill(bytes[at] ^ (1 << random.below(8)), at, at + 1),
    () => bytes.fill(0xff, at, Math.min(bytes.length, at + 1 + random.below(9))),
    () => Buffer.concat([bytes.subarray(0, at), bytes.subarray(random.below(bytes.length))]),
    () => {
      const odd = (value: string) => (random.chance(0.1) ? random.pick(ODD_VALUES) : value);
      return Buffer.from(bytes.toString('latin1').replace(/(?<=":)("[^"]*"|\d+)/g, odd), 'latin1');
    },
  ];
  return random.pick(mutations)();
}

test('a mutated meta is refused with a typed error, or else both indexes can hold it', async () => {
  const random = new Seeded(1);
  const accepted = Array.from({ length: 5000 }, () => mutate(random, serializeMeta(META))).flatMap((bytes) => {
    try {
      return parseMeta(bytes);
    } catch (error) {
      expect(error).toBeInstanceOf(InvalidMetaError);
      return [];
    }
  });
  expect(accepted.length).toBeGreaterThan(100);

  const index = { createdAt: TIME, live: accepted.map((meta) => ({ meta })), compacted: [] };
  expect((await decodeJsonIndex(await encodeJsonIndex(index))).live).toEqual(index.live);
  expect((await decodeProtoIndex(await encodeProtoIndex(index))).live).toHaveLength(accepted.length);
});

describe.each([
  {
    name: 'JSON',
    encode: encodeJsonIndex,
    decode: decodeJsonIndex,
    pack: async (it: Buffer) => gzipSync(it),
    unpack: gunzipSync,
  },
  { name: 'protobuf', encode: encodeProtoIndex, decode: decodeProtoIndex, pack: compress, unpack: decompress },
])('a $name index', ({ name, encode, decode, pack, unpack }) => {
  test('that is mutated, inside or outside its compression, gives a typed error or a sound index', async () => {
    const random = new Seeded(2);
    const packed = Buffer.from(await encode(INDEX));
    const plain = await unpack(packed);
    let refused = 0;
    for (let round = 0; round < 1000; round++) {
      const bytes = round % 2 ? mutate(random, packed) : await pack(mutate(random, plain));
      const index = await decode(bytes).catch((error) => void expect(error).toBeInstanceOf(InvalidIndexError));
      if (!index) refused++;
      for (const { meta } of index ? [...index.live, ...index.compacted] : [])
        expect(parseMeta(serializeMeta(meta))).toEqual(meta);
    }
    expect(refused).toBeGreaterThan(500);
  });

  test('is refused if it would decompress to far more than its size', async () => {
    const part = await pack(Buffer.alloc(MEBIBYTE, ' '));
    await expect(decode(Buffer.concat(Array(name === 'JSON' ? 100 : 2000).fill(part)))).rejects.toThrow(
      /33554432 bytes/,
    );
  });

  test('is refused if it is all empty entries', async () => {
    const entries =
      name === 'JSON' ? Buffer.from(`{"meta":[${'{},'.repeat(MEBIBYTE)}{}]}`) : Buffer.alloc(MEBIBYTE, '\x12\x00');
    await expect(decode(await pack(entries))).rejects.toThrow(/values in|more entries than/);
  });

  test('with many blocks is within the limits', async () => {
    const live = Array.from({ length: 3000 }, (_, n) => ({ meta: { ...META, blockID: blockID(n) } }));
    expect((await decode(await encode({ ...INDEX, live }))).live).toHaveLength(3000);
  });
});

test("a mutated record of Tamp's stops no poll and no other job, and costs no block its data", async () => {
  const random = new Seeded(3);
  for (let round = 0; round < 150; round++) {
    const bucket = await TestBucket.with(A, B, D, E);
    await bucket.markAsTempo(E);
    await bucket.refresh();
    await quarantine(bucket.store, metaOf(E), 'operator', 'why not');
    await decideJob(bucket.worker(), await bucket.merged([A, B], C));
    const key = random.pick(bucket.store.keys().filter((key) => key.split('/').length === 2));
    await bucket.store.put(key, mutate(random, bucket.store.objects.get(key)!.bytes));

    expect(await bucket.compact([D], F), key).toMatchObject([{ blockID: D }]);
    await bucket.refresh();
    const { live } = (await bucket.indexed())!;
    expect(live.includes(C) || (live.includes(A) && live.includes(B)), key).toBe(true);
    expect(bucket.having('data.parquet'), key).toEqual(expect.arrayContaining([...live, E]));
  }
});
