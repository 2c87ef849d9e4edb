// DELTA_BINARY_PACKED. All arithmetic wraps at the width of the values.

import { readVarint, varint, writeVarint } from './bytes';
import { maskOf, pack, readBits } from './packing';

const BLOCK: u32 = 128;
const MINIBLOCKS: u32 = 4;
const MINIBLOCK: u32 = 32;
const MAX_BLOCK: u64 = 65536;
const WIDEST_FOUR_IN_A_WORD: u32 = 16;
const DELTAS = memory.data(128 * 8, 16);

function unzigzag(value: u64): u64 {
  return (value >> 1) ^ (0 - (value & 1));
}

function zigzag(value: i64): u64 {
  return u64((value << 1) ^ (value >> 63));
}

/** Adds up a miniblock's steps, four at a time, and so may write three values too many. Returns the last sum. */
function addUpSteps<T>(at: usize, width: u32, smallest: u64, value: u64, target: usize, end: usize): u64 {
  const mask = maskOf(width);
  if (width > WIDEST_FOUR_IN_A_WORD) {
    for (let bit: u32 = 0; target < end; target += sizeof<T>(), bit += width) {
      store<T>(target, <T>(value += smallest + readBits(at, bit, width, mask)));
    }
    return value;
  }
  for (let bit: u32 = 0; target < end; target += 4 * sizeof<T>(), bit += 4 * width) {
    let word = load<u64>(at + (bit >> 3)) >> (bit & 7);
    store<T>(target, <T>(value += smallest + (word & mask)));
    store<T>(target, <T>(value += smallest + ((word >>= width) & mask)), sizeof<T>());
    store<T>(target, <T>(value += smallest + ((word >>= width) & mask)), 2 * sizeof<T>());
    store<T>(target, <T>(value += smallest + ((word >> width) & mask)), 3 * sizeof<T>());
  }
  return value;
}

function decode<T>(at: usize, end: usize, target: usize, count: u32): usize {
  if (!(at = readVarint(at, end))) return 0;
  const block = varint;
  if (!(at = readVarint(at, end)) || block === 0 || block > MAX_BLOCK || varint === 0 || block % varint) return 0;
  const miniblocks = u32(varint);
  const miniblock = u32(block) / miniblocks;
  if (miniblock % 8 || !(at = readVarint(at, end)) || varint !== u64(count)) return 0;
  if (!(at = readVarint(at, end))) return 0;
  if (count === 0) return at;

  let value = unzigzag(varint);
  store<T>(target, <T>value);
  target += sizeof<T>();
  for (let left = count - 1; left > 0;) {
    if (!(at = readVarint(at, end)) || end - at < miniblocks) return 0;
    const smallest = unzigzag(varint);
    const widths = at;
    at += miniblocks;
    for (let number: u32 = 0; number < miniblocks && left > 0; number++) {
      const width = u32(load<u8>(widths + number));
      const bytes = (miniblock >> 3) * width;
      if (width > 64 || bytes > u32(end - at)) return 0;
      const taken = min(left, miniblock);
      value = addUpSteps<T>(at, width, smallest, value, target, target + taken * sizeof<T>());
      target += taken * sizeof<T>();
      at += bytes;
      left -= taken;
    }
  }
  return at;
}

export function decodeDelta(at: usize, end: usize, valueBytes: u32, target: usize, count: u32): usize {
  return valueBytes === 4 ? decode<u32>(at, end, target, count) : decode<u64>(at, end, target, count);
}

/** Encodes the steps from the value at `previous` to each of the `count` values after it. */
function encodeBlock<T>(previous: usize, count: u32, target: usize): usize {
  let smallest = i64.MAX_VALUE;
  for (let done: u32 = 0; done < count; done++, previous += sizeof<T>()) {
    const wrapped: T = load<T>(previous + sizeof<T>()) - load<T>(previous);
    const delta = i64(wrapped);
    smallest = min(smallest, delta);
    store<i64>(DELTAS + done * 8, delta);
  }
  for (let done = count; done < BLOCK; done++) store<i64>(DELTAS + done * 8, smallest);

  const widths = writeVarint(target, zigzag(smallest));
  target = widths + MINIBLOCKS;
  for (let number: u32 = 0; number < MINIBLOCKS; number++) {
    const deltas = DELTAS + number * MINIBLOCK * 8;
    let usedBits = i64x2.splat(0);
    for (let at = deltas; at < deltas + MINIBLOCK * 8; at += 16) {
      const excess = i64x2.sub(v128.load(at), i64x2.splat(smallest));
      v128.store(at, excess);
      usedBits = v128.or(usedBits, excess);
    }
    const width = 64 - u32(clz(i64x2.extract_lane(usedBits, 0) | i64x2.extract_lane(usedBits, 1)));
    store<u8>(widths + number, width);
    if (width) target = pack<u64>(deltas, MINIBLOCK, width, target);
  }
  return target;
}

function encode<T>(source: usize, count: u32, target: usize): usize {
  target = writeVarint(writeVarint(writeVarint(target, BLOCK), MINIBLOCKS), count);
  target = writeVarint(target, count ? zigzag(i64(load<T>(source))) : 0);
  for (let done: u32 = 1; done < count; done += BLOCK) {
    target = encodeBlock<T>(source + (done - 1) * sizeof<T>(), min(BLOCK, count - done), target);
  }
  return target;
}

export function encodeDelta(source: usize, count: u32, valueBytes: u32, target: usize): usize {
  return valueBytes === 4 ? encode<i32>(source, count, target) : encode<i64>(source, count, target);
}
