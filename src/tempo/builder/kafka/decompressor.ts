import { gunzipSync } from 'node:zlib';
import { compressionsAlgorithms } from '@platformatic/kafka';
import { Arena } from '../../../parquet/arena.js';
import { decompressSync as decompressZstd } from '../../../support/zstd.js';
import { MessageReader } from '../encode/message.js';

/** Kafka's number for each codec. */
const [NONE, GZIP, SNAPPY, LZ4, ZSTD] = [0, 1, 2, 3, 4];
const JAVA_SNAPPY_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const JAVA_SNAPPY_HEADER_BYTES = 16;
/** Address space, of which only what the largest batch touches becomes memory. */
const ARENA_BYTES = 2 ** 30;

/** Java frames its snappy as blocks with a length before each. Other producers send one bare block. */
function snappyBlocksOf(stored: Buffer): Buffer[] {
  if (!stored.subarray(0, JAVA_SNAPPY_MAGIC.length).equals(JAVA_SNAPPY_MAGIC)) return [stored];
  const blocks: Buffer[] = [];
  for (let at = JAVA_SNAPPY_HEADER_BYTES; at < stored.length;) {
    blocks.push(stored.subarray(at + 4, (at += 4 + stored.readUInt32BE(at))));
  }
  return blocks;
}

export class Decompressor {
  /** Snappy is what Tempo sends. A new buffer for each batch would have the collector take a fifth of a build. */
  private arena?: Arena;

  /** The result is valid until the next call. */
  decompress(codec: number, stored: Buffer): Buffer {
    if (codec === NONE) return stored;
    if (codec === GZIP) return gunzipSync(stored);
    if (codec === SNAPPY) return this.decompressSnappy(snappyBlocksOf(stored));
    if (codec === LZ4) return compressionsAlgorithms.lz4.decompressSync(stored);
    if (codec === ZSTD) return decompressZstd(stored);
    throw new Error(`a batch has the unknown codec ${codec}`);
  }

  private decompressSnappy(blocks: Buffer[]): Buffer {
    const arena = (this.arena ??= new Arena(ARENA_BYTES));
    arena.clear();
    const target = arena.keep(0);
    let done = 0;
    for (const block of blocks) {
      // A block begins with its decompressed size, as a varint.
      const size = new MessageReader(block).int32At(0) >>> 0;
      arena.resize(target, done + size);
      const at = arena.borrowCopy(block);
      if (!arena.kernels.decompressSnappy(at, at + block.length, target + done, size)) {
        throw new Error('a batch is not valid snappy');
      }
      done += size;
    }
    return Buffer.from(arena.bytes.buffer, target, done);
  }
}
