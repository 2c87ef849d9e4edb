import fc from 'fast-check';
import murmur from 'murmurhash3js-revisited';
import { expect, test } from 'vitest';
import { blockKey } from '../../../src/commit/meta.js';
import { BloomFilter } from '../../../src/tempo/block/bloom.js';
import { bloomFile } from '../../../src/tempo/block/keys.js';
import { blocksIn, rowsOf } from '../../helpers/data/read-block.js';
import { FIXTURE_BUCKETS } from '../../helpers/data/sample-buckets.js';

const idOf = (number: number) => Buffer.from(number.toString(16).padStart(32, '0'), 'hex');

test('small shards are byte for byte those of Tempo', () => {
  const filter = BloomFilter.sizedFor(50, 0.01, 20);
  for (let number = 1; number <= 10; number++) filter.add(idOf(number));
  expect(filter.shards).toHaveLength(3);
  expect(Buffer.from(filter.shards[0]).toString('hex')).toBe(
    '00000000000000a0000000000000000700000000000000a000000002001000000000020080000000000000000a000020',
  );
});

test("the filter of a block that Tempo wrote is the one that we build from the block's ids", async () => {
  const [block] = blocksIn(`${FIXTURE_BUCKETS}/vparquet4-odd-values/input`);
  const filter = BloomFilter.sizedFor(block.meta.totalObjects, 0.01, 102400);
  const ids = (await rowsOf(block)).map((row) => Buffer.from(row.TraceID, 'latin1'));
  filter.add(Buffer.concat(ids));
  const stored = await block.store.get(blockKey(block.meta, bloomFile(0)), Infinity);
  expect(Buffer.compare(filter.shards[0], stored!.bytes)).toBe(0);
});

test.each([
  [0, 1],
  [85_466, 1],
  [85_467, 2],
  [1_000_000, 12],
  [6_000_000, 71],
])('%i traces get %i shards', (traces, shards) => {
  expect(BloomFilter.sizedFor(traces, 0.01, 102400).shards).toHaveLength(shards);
});

test('the kernel sets the bits that plain MurmurHash3 and FNV-1 give', () => {
  const property = fc.property(fc.uint8Array({ minLength: 16, maxLength: 16 }), (id) => {
    const filter = BloomFilter.sizedFor(500, 0.01, 200);
    filter.add(id);
    const [a, b, c, d] = [id, Uint8Array.of(...id, 1)].flatMap((bytes) =>
      murmur.x64
        .hash128(bytes)
        .match(/.{16}/g)!
        .map((half) => BigInt(`0x${half}`)),
    );
    const positions = [0n, 1n, 2n, 3n, 4n, 5n, 6n].map(
      (i) => BigInt.asUintN(64, (i % 2n ? b : a) + i * [c, d, d, c][Number(i % 4n)]) % 1600n,
    );
    const shard =
      id.reduce((hash, byte) => (Math.imul(hash, 0x01000193) ^ byte) >>> 0, 0x811c9dc5) % filter.shards.length;
    const expected = Buffer.alloc(200);
    for (const position of positions) {
      const word = Number(position / 64n) * 8;
      expected.writeBigUInt64BE(expected.readBigUInt64BE(word) | (1n << (position % 64n)), word);
    }
    expect(Buffer.compare(filter.shards[shard].subarray(24), expected)).toBe(0);
  });
  fc.assert(property, { seed: 7 });
});
