// An entry's two levels share one byte: repetition, at most 7, in the high four bits, and definition in the low four.

import { readVarint, varint, writeVarint } from './bytes';

/** From this length on, a call to fill memory pays. */
const LONG_RUN: u32 = 512;

/**
 * Eight `width`-bit fields, one to each 16-bit lane. Each lane gets the two bytes that hold its field, and a
 * multiplication shifts the field to the top of the lane.
 */
function eightFields(packed: v128, bytePairs: v128, factors: v128, width: u32): v128 {
  return i16x8.shr_u(i16x8.mul(i8x16.swizzle(packed, bytePairs), factors), 16 - width);
}

function pairOf(field: u32, width: u32): i16 {
  return i16(((field * width) >> 3) * 0x101 + 0x100);
}

function factorOf(field: u32, width: u32): i16 {
  return i16(u32(1) << (16 - width - ((field * width) & 7)));
}

function pairsAt(w: u32): v128 {
  return i16x8(
    pairOf(0, w),
    pairOf(1, w),
    pairOf(2, w),
    pairOf(3, w),
    pairOf(4, w),
    pairOf(5, w),
    pairOf(6, w),
    pairOf(7, w),
  );
}

function factorsAt(w: u32): v128 {
  return i16x8(
    factorOf(0, w),
    factorOf(1, w),
    factorOf(2, w),
    factorOf(3, w),
    factorOf(4, w),
    factorOf(5, w),
    factorOf(6, w),
    factorOf(7, w),
  );
}

function sixteenFields(source: usize, bytePairs: v128, factors: v128, width: u32): v128 {
  const low = eightFields(v128.load(source), bytePairs, factors, width);
  return i8x16.narrow_i16x8_u(low, eightFields(v128.load(source + width), bytePairs, factors, width));
}

export function unpackBits(source: usize, target: usize, count: u32): void {
  for (const end = target + count; target < end; target += 16, source += 2) {
    v128.store(target, sixteenFields(source, pairsAt(1), factorsAt(1), 1));
  }
}

export function packBits(source: usize, count: u32, target: usize): usize {
  for (let done: u32 = 0; done < count; done += 16) {
    const bits = i8x16.bitmask(i16x8.shl(v128.load(source + done), 7));
    store<u16>(target + (done >> 3), count - done < 16 ? bits & ((1 << (count - done)) - 1) : bits);
  }
  return target + ((count + 7) >> 3);
}

/**
 * Runs are short and their kinds follow no pattern, so a processor guesses wrongly at most branches on either. Hence
 * both kinds go through one loop, which usually ends after a single turn: a repeated level unpacks as zeros, and
 * is then added.
 */
function decodeAtWidth(at: usize, end: usize, width: u32, pairs: v128, factors: v128, target: usize, count: u32): bool {
  while (count > 0) {
    if (at >= end) return false;
    let header = u32(load<u8>(at++));
    if (header >= 0x80) {
      at = readVarint(at - 1, end);
      if (!at || varint > u32.MAX_VALUE) return false;
      header = u32(varint);
    }
    const isPacked = header & 1;
    const ifPacked = 0 - isPacked;
    const taken = u32(min(u64(header >> 1) << (isPacked * 3), u64(count)));
    const bytes = select<u32>(u32((u64(taken) * width + 7) >> 3), 1, isPacked);
    const level = u32(load<u8>(at)) & ~ifPacked;
    if (u32(bytes > u32(end - at)) | (level >> width)) return false;

    const repeated = i8x16.splat(i8(level));
    if (taken > LONG_RUN && !isPacked) {
      memory.fill(target, u8(level), taken);
      target += taken;
      at++;
      count -= taken;
      continue;
    }
    const scale = v128.and(factors, i32x4.splat(ifPacked));
    const step = (8 * width) & ifPacked;
    let source = at;
    let output = target;
    target += taken;
    do {
      v128.store(output, v128.or(sixteenFields(source, pairs, scale, width), repeated));
      v128.store(output, v128.or(sixteenFields(source + 2 * width, pairs, scale, width), repeated), 16);
      v128.store(output, v128.or(sixteenFields(source + 4 * width, pairs, scale, width), repeated), 32);
      v128.store(output, v128.or(sixteenFields(source + 6 * width, pairs, scale, width), repeated), 48);
      source += step;
      output += 64;
    } while (output < target);
    at += bytes;
    count -= taken;
  }
  return true;
}

export function decodeLevels(at: usize, end: usize, width: u32, target: usize, count: u32): bool {
  // Each call is compiled with constants.
  if (width === 1) return decodeAtWidth(at, end, 1, pairsAt(1), factorsAt(1), target, count);
  if (width === 2) return decodeAtWidth(at, end, 2, pairsAt(2), factorsAt(2), target, count);
  if (width === 3) return decodeAtWidth(at, end, 3, pairsAt(3), factorsAt(3), target, count);
  return decodeAtWidth(at, end, 4, pairsAt(4), factorsAt(4), target, count);
}

export function joinLevels(levels: usize, repetitions: usize, count: u32, maxRepetition: u8, maxDefinition: u8): bool {
  v128.store(levels + count, i8x16.splat(0));
  v128.store(repetitions + count, i8x16.splat(0));
  let highestRepetition = i8x16.splat(0);
  let highestDefinition = i8x16.splat(0);
  for (let done: u32 = 0; done < count; done += 16) {
    const repetition = v128.load(repetitions + done);
    const definition = v128.load(levels + done);
    highestRepetition = i8x16.max_u(highestRepetition, repetition);
    highestDefinition = i8x16.max_u(highestDefinition, definition);
    v128.store(levels + done, v128.or(i16x8.shl(repetition, 4), definition));
  }
  const repetitionTooHigh = i8x16.gt_u(highestRepetition, i8x16.splat(maxRepetition));
  return !v128.any_true(v128.or(repetitionTooHigh, i8x16.gt_u(highestDefinition, i8x16.splat(maxDefinition))));
}

/** One bit for each of 32 entries: does the level under `half` differ from that of the entry at `first`? */
function changeBits(at: usize, first: usize, half: v128): u32 {
  const level = v128.and(v128.load8_splat(first), half);
  const low = i8x16.bitmask(i8x16.eq(v128.and(v128.load(at), half), level));
  return ~(low | (i8x16.bitmask(i8x16.eq(v128.and(v128.load(at, 16), half), level)) << 16));
}

function endOfRun(start: usize, end: usize, half: v128): usize {
  for (let at = start; at < end; at += 32) {
    const changes = changeBits(at, start, half);
    if (changes) return min(end, at + ctz(changes));
  }
  return end;
}

/** Where a long run begins, or else the last few entries. It looks at every 32nd entry, and may miss a shortish run. */
function endOfPacking(start: usize, end: usize, half: v128, shortestRun: u32): usize {
  for (let at = start; at + shortestRun <= end; at += 32) {
    const ends = v128.and(v128.xor(v128.load(at), v128.load(at + shortestRun - 16)), half);
    if (v128.any_true(ends) || endOfRun(at, at + shortestRun, half) < at + shortestRun) continue;
    while (at > start && !(changeBits(at - 8, at, half) & 0xff)) at -= 8;
    return at;
  }
  return end - ((end - start) & 7);
}

/** Takes a multiple of eight entries. */
function packLevels(at: usize, count: u32, shift: u32, width: u32, half: v128, target: usize): usize {
  const targetEnd = target + (count >> 3) * width;
  const lowTwo = i16x8.splat(i16((u32(1) << (2 * width)) - 1));
  const oneAboveOther = i32x4.splat(1 | (1 << (16 + 2 * width)));
  for (; target < targetEnd; at += 16, target += 2 * width) {
    const levels = i16x8.shr_u(v128.and(v128.load(at), half), shift);
    const twos = v128.and(v128.or(levels, i16x8.shr_u(levels, 8 - width)), lowTwo);
    const fours = i32x4.dot_i16x8_s(twos, oneAboveOther);
    const eights = v128.or(fours, i64x2.shr_u(fours, 32 - 4 * width));
    v128.store32_lane(target, eights, 0);
    v128.store32_lane(target + width, eights, 2);
  }
  return targetEnd;
}

function encodeAtWidth(at: usize, end: usize, shift: u32, width: u32, shortestRun: u32, target: usize): usize {
  const half = i8x16.splat(i8(u32(15) << shift));
  if (at < end && endOfRun(at, end, half) === end) shortestRun = 0;
  while (at < end) {
    const packed = shortestRun ? u32(endOfPacking(at, end, half, shortestRun) - at) : 0;
    if (packed) {
      target = packLevels(at, packed, shift, width, half, writeVarint(target, (packed >> 2) | 1));
      at += packed;
      if (at === end) break;
    }
    const runEnd = endOfRun(at, end, half);
    target = writeVarint(target, u64(runEnd - at) << 1);
    store<u8>(target++, (load<u8>(at) >> u8(shift)) & 15);
    at = runEnd;
  }
  return target;
}

export function encodeLevels(at: usize, count: u32, shift: u32, width: u32, shortestRun: u32, target: usize): usize {
  if (width === 1) return encodeAtWidth(at, at + count, shift, 1, shortestRun, target);
  if (width === 2) return encodeAtWidth(at, at + count, shift, 2, shortestRun, target);
  if (width === 3) return encodeAtWidth(at, at + count, shift, 3, shortestRun, target);
  return encodeAtWidth(at, at + count, shift, 4, shortestRun, target);
}
