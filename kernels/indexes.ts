// Dictionary indexes: Parquet's mix of runs and bit-packing, over 32-bit numbers.

import { readVarint, varint, writeVarint } from './bytes';
import { maskOf, pack } from './packing';

const SHORTEST_RUN: u32 = 24;

/** A field of up to this width lies within four bytes, wherever it begins. */
const WIDEST_IN_A_LANE: u32 = 25;

/** Picks, for each of four fields from `firstBit` on, the four bytes that hold it. */
function bytesOfFields(firstBit: u32, width: u32): v128 {
  const bits = i32x4(firstBit, firstBit + width, firstBit + 2 * width, firstBit + 3 * width);
  return i32x4.add(i32x4.mul(i32x4.shr_u(bits, 3), i32x4.splat(0x01010101)), i32x4.splat(0x03020100));
}

/** Multiplying by this shifts a field to the top of its four bytes. */
function factorOf(bit: u32, width: u32): u32 {
  return u32(u64(1) << (32 - width - (bit & 7)));
}

function factorsOfFields(bit: u32, width: u32): v128 {
  return i32x4(
    factorOf(bit, width),
    factorOf(bit + width, width),
    factorOf(bit + 2 * width, width),
    factorOf(bit + 3 * width, width),
  );
}

function fourFields(at: usize, bytes: v128, factors: v128, width: u32): v128 {
  return i32x4.shr_u(i32x4.mul(i8x16.swizzle(v128.load(at), bytes), factors), 32 - width);
}

function areAllBelow(at: usize, count: u32, limit: u32): bool {
  let highest = i32x4.splat(0);
  for (; count >= 4; count -= 4, at += 16) highest = i32x4.max_u(highest, v128.load(at));
  for (; count > 0; count--, at += 4) highest = i32x4.max_u(highest, v128.load32_splat(at));
  return i32x4.all_true(i32x4.lt_u(highest, i32x4.splat(limit)));
}

export function decodeIndexes(at: usize, end: usize, width: u32, start: usize, count: u32, limit: u32): bool {
  if (width > 32) return false;
  const mask = maskOf(width);
  const lowBytes = bytesOfFields(0, width);
  const lowFactors = factorsOfFields(0, width);
  const highBytes = bytesOfFields((4 * width) & 7, width);
  const highFactors = factorsOfFields(4 * width, width);
  for (let left = count, target = start; left > 0;) {
    at = readVarint(at, end);
    if (!at || varint > u32.MAX_VALUE) return false;
    const length = varint >> 1;
    const isPacked = varint & 1;
    const taken = u32(min(isPacked ? length * 8 : length, u64(left)));
    const targetEnd = target + taken * 4;
    const bytes = (u64(isPacked ? taken : 1) * width + 7) >> 3;
    if (bytes > u64(end - at)) return false;
    if (!isPacked) {
      const index = i32x4.splat(u32(load<u32>(at) & maskOf(u32(bytes) * 8)));
      for (; target < targetEnd; target += 16) v128.store(target, index);
    } else if (width <= WIDEST_IN_A_LANE) {
      for (let group = at; target < targetEnd; target += 32, group += width) {
        v128.store(target, fourFields(group, lowBytes, lowFactors, width));
        v128.store(target, fourFields(group + (width >> 1), highBytes, highFactors, width), 16);
      }
    } else {
      for (let bit: u64 = 0; target < targetEnd; target += 4, bit += width) {
        store<u32>(target, u32((load<u64>(at + usize(bit >> 3)) >> (bit & 7)) & mask));
      }
    }
    target = targetEnd;
    at += usize(bytes);
    left -= taken;
  }
  return count === 0 || areAllBelow(start, count, limit);
}

function runLength(at: usize, end: usize): u32 {
  const first = load<u32>(at);
  let next = at + 4;
  while (next < end && load<u32>(next) === first) next += 4;
  return u32(next - at) >> 2;
}

function beginsLongRun(at: usize, end: usize): bool {
  const first = v128.load32_splat(at);
  const eightAlike = i32x4.all_true(v128.and(i32x4.eq(v128.load(at), first), i32x4.eq(v128.load(at, 16), first)));
  return eightAlike && runLength(at, min(end, at + SHORTEST_RUN * 4)) === SHORTEST_RUN;
}

/** Takes a multiple of eight numbers. */
function packIndexes(at: usize, count: u32, width: u32, target: usize): usize {
  if (width !== 8 && width !== 16) return pack<u32>(at, count, width, target);
  for (const end = at + count * 4; at < end; at += 32, target += width) {
    const halves = i16x8.narrow_i32x4_u(v128.load(at), v128.load(at, 16));
    v128.store(target, width === 8 ? i8x16.narrow_i16x8_u(halves, halves) : halves);
  }
  return target;
}

export function encodeIndexes(at: usize, count: u32, width: u32, target: usize): usize {
  const end = at + count * 4;
  while (at < end) {
    let packedEnd = at;
    while (end - packedEnd >= 32 && !beginsLongRun(packedEnd, end)) packedEnd += 32;
    if (packedEnd > at) {
      const packed = u32(packedEnd - at) >> 2;
      target = packIndexes(at, packed, width, writeVarint(target, (packed >> 2) | 1));
      at = packedEnd;
    } else {
      const length = runLength(at, end);
      target = writeVarint(target, u64(length) << 1);
      store<u32>(target, load<u32>(at));
      target += (width + 7) >> 3;
      at += length * 4;
    }
  }
  return target;
}
