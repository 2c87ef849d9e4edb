import { Arena } from '../../parquet/arena.js';
import { TRACE_ID_BYTES } from './trace-ids.js';

export const MAX_BLOOM_SHARDS = 1000;
const HEADER_BYTES = 24;
const MAX_PROBES = 1024;

/** How many ids are hashed in one call. */
const BATCH = 256;

let hashing: { arena: Arena; ids: number; positions: number } | undefined;

/** The bits are in big-endian 64-bit words, lowest bit first. */
function byteOf(position: number): number {
  return HEADER_BYTES + ((position >>> 3) ^ 7);
}

function shardBytesFor(bits: number): number {
  return HEADER_BYTES + Math.ceil(bits / 64) * 8;
}

/** A block's trace-id filter. `shards` are the objects `bloom-0` and on, as stored. */
export class BloomFilter {
  private constructor(
    readonly shards: Uint8Array[],
    private readonly bits: number,
    private readonly probes: number,
  ) {}

  static sizedFor(traces: number, falsePositive: number, shardBytes: number): BloomFilter {
    const expected = Math.max(1, traces);
    const wantedBits = Math.ceil((-expected * Math.log(falsePositive)) / Math.LN2 ** 2);
    const probes = Math.min(MAX_PROBES, Math.max(1, Math.ceil((Math.LN2 * wantedBits) / expected)));
    const bits = shardBytes * 8;
    const shardCount = Math.min(MAX_BLOOM_SHARDS, Math.max(1, Math.ceil(wantedBits / bits)));
    const shards = Array.from({ length: shardCount }, () => {
      const shard = new Uint8Array(shardBytesFor(bits));
      [bits, probes, bits].forEach((value, index) => new DataView(shard.buffer).setBigUint64(index * 8, BigInt(value)));
      return shard;
    });
    return new BloomFilter(shards, bits, probes);
  }

  /** `ids` are one or more, back to back. */
  add(ids: Uint8Array): void {
    for (let first = 0; first * TRACE_ID_BYTES < ids.length; first += BATCH) this.setBits(this.hash(ids, first));
  }

  /** For each id of a batch: its shard, and then its bit positions. Valid until the next call. */
  private hash(ids: Uint8Array, first: number): Int32Array {
    if (!hashing) {
      const arena = new Arena(2 ** 21);
      hashing = { arena, ids: arena.keep(BATCH * TRACE_ID_BYTES), positions: arena.keep(BATCH * (MAX_PROBES + 1) * 4) };
    }
    const batch = ids.subarray(first * TRACE_ID_BYTES, (first + BATCH) * TRACE_ID_BYTES);
    const count = batch.length / TRACE_ID_BYTES;
    hashing.arena.bytes.set(batch, hashing.ids);
    hashing.arena.kernels.bloomPositions(
      hashing.ids,
      count,
      this.shards.length,
      this.bits,
      this.probes,
      hashing.positions,
    );
    return hashing.arena.wordsAt(hashing.positions, count * (this.probes + 1));
  }

  private setBits(positions: Int32Array): void {
    for (let start = 0; start < positions.length; start += this.probes + 1) {
      const shard = this.shards[positions[start]];
      for (let at = start + 1; at <= start + this.probes; at++)
        shard[byteOf(positions[at])] |= 1 << (positions[at] & 7);
    }
  }
}
