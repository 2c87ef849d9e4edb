// Every value is decoded to 64 bits, and every dictionary index to 32.

import { afterVarint, takeSigned, takeVarint, valueAt } from './cursor';

function lowOnes(count: u32): u64 {
  return count ? u64.MAX_VALUE >> (64 - count) : 0;
}

/** At least 57 bits from `bit` on. */
function bitsFrom(at: usize, bit: u32): u64 {
  return load<u64>(at + (bit >> 3)) >> (bit & 7);
}

export function unpackRun(at: usize, width: u32, target: usize, count: u32): void {
  const mask = u32(lowOnes(width));
  for (const stop = target + count * 4; target < stop; target += 32, at += width) {
    if (width === 8) {
      const halves = v128.load8x8_u(at);
      v128.store(target, i32x4.extend_low_i16x8_u(halves));
      v128.store(target, i32x4.extend_high_i16x8_u(halves), 16);
    } else if (width <= 16) {
      unpackFour(load<u64>(at), width, mask, target);
      unpackFour(bitsFrom(at, 4 * width), width, mask, target + 16);
    } else {
      for (let field: u32 = 0; field < 8; field++)
        store<u32>(target + field * 4, u32(bitsFrom(at, field * width)) & mask);
    }
  }
}

function unpackFour(bits: u64, width: u32, mask: u32, target: usize): void {
  const pairs = i64x2(bits, bits >> (2 * width));
  const fields = v128.shuffle<u32>(pairs, i64x2.shr_u(pairs, width), 0, 4, 2, 6);
  v128.store(target, v128.and(fields, i32x4.splat(mask)));
}

export function unpackIndexes(at: usize, end: usize, width: u32, indexes: usize, count: u32, limit: u32): bool {
  if (width > 32) return false;
  for (let done: u32 = 0; done < count;) {
    const header = min<u64>(takeVarint(at), u32.MAX_VALUE);
    const length = u32(min<u64>(header & 1 ? (header >> 1) * 8 : header >> 1, count - done));
    const target = indexes + done * 4;
    const bytes = ((header & 1 ? u64(length) : 1) * width + 7) >> 3;
    at = afterVarint;
    if (u64(at) + bytes > u64(end)) return false;
    if (header & 1) {
      unpackRun(at, width, target, length);
    } else {
      const index = i32x4.splat(u32(load<u64>(at) & lowOnes(u32(bytes) * 8)));
      for (let filled: u32 = 0; filled < length; filled += 4) v128.store(target + filled * 4, index);
    }
    at += usize(bytes);
    done += length;
  }
  let largest = i32x4.splat(0);
  v128.store(indexes + count * 4, largest);
  for (let done: u32 = 0; done < count; done += 4) largest = i32x4.max_u(largest, v128.load(indexes + done * 4));
  return !v128.any_true(i32x4.ge_u(largest, i32x4.splat(limit)));
}

export function markUsed(indexes: usize, count: u32, marks: usize): void {
  for (const end = indexes + count * 4; indexes < end; indexes += 4) store<u8>(marks + load<u32>(indexes), 1);
}

export function widen(at: usize, count: u32, target: usize): void {
  for (let done: u32 = 0; done < count; done += 2) v128.store(target + done * 8, v128.load32x2_u(at + done * 4));
}

function sumMiniblock(at: usize, width: u32, least: u64, value: u64, kept: u64, target: usize, stop: usize): u64 {
  const mask = lowOnes(width);
  if (width === 0) {
    for (; target < stop; target += 8) store<u64>(target, (value += least) & kept);
  } else if (width <= 57) {
    for (let bit: u32 = 0; target < stop; target += 8, bit += width)
      store<u64>(target, (value += least + (bitsFrom(at, bit) & mask)) & kept);
  } else {
    for (let bit: u32 = 0; target < stop; target += 8, bit += width) {
      const step = u64(u32(bitsFrom(at, bit))) | (bitsFrom(at, bit + 32) << 32);
      store<u64>(target, (value += least + (step & mask)) & kept);
    }
  }
  return value;
}

export function sumDeltas(at: usize, end: usize, bits: u32, target: usize, count: u32): usize {
  const blockSize = takeVarint(at);
  const miniblocks = takeVarint(afterVarint);
  if (blockSize - 1 >= 1 << 16 || miniblocks - 1 >= blockSize || blockSize % (miniblocks * 8)) return 0;
  if (takeVarint(afterVarint) !== u64(count)) return 0;
  const size = u32(blockSize / miniblocks);
  const kept = lowOnes(bits);
  const stop = target + count * 8;
  let value = takeSigned(afterVarint);
  store<u64>(target, value & kept);
  target += 8;
  for (at = afterVarint; target < stop;) {
    if (at >= end) return 0;
    const least = takeSigned(at);
    let widths = afterVarint;
    at = widths + usize(miniblocks);
    if (at > end) return 0;
    for (const widthsEnd = at; widths < widthsEnd && target < stop; widths++, target += size * 8) {
      const width = u32(load<u8>(widths));
      if (width > 64 || at + (size >> 3) * width > end) return 0;
      value = sumMiniblock(at, width, least, value, kept, target, min(stop, target + size * 8));
      at += (size >> 3) * width;
    }
  }
  return at > end ? 0 : at;
}

export let lowest: u64 = 0;
export let highest: u64 = 0;

export function findBounds(values: usize, indexes: usize, count: u32, sign: u64): void {
  let low = u64.MAX_VALUE;
  let high: u64 = 0;
  for (let index: u32 = 0; index < count; index++) {
    const value = valueAt(values, indexes, index) ^ sign;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  lowest = low;
  highest = high;
}
