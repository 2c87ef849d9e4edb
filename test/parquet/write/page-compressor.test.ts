import { decompress } from '@mongodb-js/zstd';
import { expect, test } from 'vitest';
import { crc32 } from '../../../src/parquet/checksum.js';
import { Codec } from '../../../src/parquet/format.js';
import { PageCompressor } from '../../../src/parquet/write/page-compressor.js';

const bytesOf = (length: number, step: number) =>
  Buffer.from(Array.from({ length }, (_, at) => (at * at * step) % 251));

function pageOf(repetitions: Buffer, definitions: Buffer, values: Buffer) {
  const body = Buffer.concat([repetitions, definitions, values]);
  return { body, repetitionBytes: repetitions.length, definitionBytes: definitions.length };
}

const decoded = (frames: Uint8Array[]) => decompress(Buffer.concat(frames));

test('another decoder reads the frames as one page, with parts of any length', async () => {
  const compressor = new PageCompressor();
  const lengths = [0, 9, 255, 256, 5000];
  for (const repetitions of lengths) {
    for (const definitions of lengths) {
      for (const values of repetitions + definitions > 0 ? lengths : lengths.slice(1)) {
        const page = pageOf(bytesOf(repetitions, 3), bytesOf(definitions, 5), bytesOf(values, 7));
        expect(await decoded(compressor.compress(Codec.ZSTD, page))).toEqual(page.body);
      }
    }
  }
});

test('equal levels are compressed once, even if their buffer is reused', () => {
  const compressor = new PageCompressor();
  const page = pageOf(bytesOf(5000, 3), bytesOf(5000, 5), bytesOf(5000, 7));
  const first = compressor.compress(Codec.ZSTD, page);
  page.body.fill(0);
  const second = compressor.compress(Codec.ZSTD, pageOf(bytesOf(5000, 3), bytesOf(5000, 11), bytesOf(5000, 13)));
  expect(second[0]).toBe(first[0]);
  expect(second[1]).not.toEqual(first[1]);
});

test('levels that have only their checksum in common are told apart', async () => {
  // Whatever ends in its own checksum has the same one.
  const [first, second] = [3, 5].map((step) => {
    const levels = Buffer.concat([bytesOf(1000, step), Buffer.alloc(4)]);
    levels.writeUInt32LE(crc32(levels.subarray(0, 1000)), 1000);
    return pageOf(levels, Buffer.alloc(0), Buffer.alloc(0));
  });
  expect(crc32(first.body)).toBe(crc32(second.body));
  const compressor = new PageCompressor();
  compressor.compress(Codec.ZSTD, first);
  expect(await decoded(compressor.compress(Codec.ZSTD, second))).toEqual(second.body);
});
