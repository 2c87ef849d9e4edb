import { createRequire } from 'node:module';
import type * as Snappy from 'snappy';
import { countNativeBuffer } from '../support/native-garbage.js';
import { compressSync, decompressSync } from '../support/zstd.js';
import type { Arena } from './arena.js';
import { MalformedError } from './errors.js';
import { Codec } from './format.js';
import type { Address } from './kernels.js';
import { mostBytesIn } from './zstd-frames.js';

/** For values, level 2 takes a sixth longer and saves under 1%. */
const ZSTD_LEVEL = 1;

let snappy: typeof Snappy | undefined;

export function compress(codec: Codec, bytes: Uint8Array): Uint8Array {
  if (codec === Codec.ZSTD) return countNativeBuffer(compressSync(bytes, ZSTD_LEVEL));
  if (codec === Codec.UNCOMPRESSED) return bytes;
  snappy ??= createRequire(import.meta.url)('snappy') as typeof Snappy;
  return countNativeBuffer(snappy.compressSync(bytes));
}

function decompressZstd(stored: Uint8Array, target: Uint8Array): boolean {
  // Blocks need not be full, hence the wide margin.
  if (!(mostBytesIn(stored) <= 16 * target.length + 2 ** 24)) return false;
  try {
    const bytes = countNativeBuffer(decompressSync(stored));
    if (bytes.length === target.length) target.set(bytes);
    return bytes.length === target.length;
  } catch {
    return false;
  }
}

export interface Region {
  address: Address;
  bytes: number;
}

/** Fills `target` exactly, or throws. */
export function decompress(arena: Arena, codec: number, stored: Region, target: Region): void {
  const storedEnd = stored.address + stored.bytes;
  let isSound: boolean;
  if (stored.bytes === 0) {
    isSound = target.bytes === 0;
  } else if (codec === Codec.SNAPPY) {
    isSound = Boolean(arena.kernels.decompressSnappy(stored.address, storedEnd, target.address, target.bytes));
  } else if (codec === Codec.ZSTD) {
    isSound = decompressZstd(arena.view(stored.address, stored.bytes), arena.view(target.address, target.bytes));
  } else {
    throw new MalformedError(`compression codec ${codec} is not supported; only snappy and zstd are`);
  }
  if (!isSound) throw new MalformedError(`a page does not decompress to its stated ${target.bytes} bytes`);
}
