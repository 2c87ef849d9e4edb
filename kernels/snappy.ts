// Snappy's raw format, decoded here so that a page goes straight into the arena and is never copied.

import { copyLoosely, readVarint, varint } from './bytes';

const LITERAL = 0;
const NEAR_COPY = 1;
const COPY = 2;

function repeat(target: usize, distance: u32, length: u32): void {
  if (distance >= 16) {
    copyLoosely(target, target - distance, length);
  } else if (distance === 1 || distance === 4 || distance === 8) {
    // These are what equal numbers make, and their patterns fit a vector.
    const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const pattern = i8x16.swizzle(v128.load64_zero(target - distance), v128.and(lanes, i8x16.splat(i8(distance - 1))));
    for (let done: u32 = 0; done < length; done += 16) v128.store(target + done, pattern);
  } else if (distance > 8) {
    for (let done: u32 = 0; done < length; done += 8) store<u64>(target + done, load<u64>(target + done - distance));
  } else {
    for (let done: u32 = 0; done < length; done++) store<u8>(target + done, load<u8>(target + done - distance));
  }
}

export function decompressSnappy(at: usize, end: usize, start: usize, size: u32): bool {
  if (!(at = readVarint(at, end)) || varint !== u64(size)) return false;
  const targetEnd = start + size;
  let target = start;
  while (at < end) {
    const tag = u32(load<u8>(at++));
    const kind = tag & 3;
    let length = (tag >> 2) + 1;
    if (kind === LITERAL) {
      if (length > 60) {
        const lengthBytes = length - 60;
        length = (load<u32>(at) & (u32.MAX_VALUE >> (32 - 8 * lengthBytes))) + 1;
        at += lengthBytes;
        if (at > end || length === 0) return false;
      }
      if (length > u32(end - at) || length > u32(targetEnd - target)) return false;
      copyLoosely(target, at, length);
      at += length;
    } else {
      let distance = load<u32>(at);
      if (kind === NEAR_COPY) {
        length = 4 + ((tag >> 2) & 7);
        distance = ((tag >> 5) << 8) | (distance & 0xff);
      } else if (kind === COPY) {
        distance &= 0xffff;
      }
      at += kind === 3 ? 4 : kind;
      if (distance === 0 || distance > u32(target - start) || length > u32(targetEnd - target)) return false;
      repeat(target, distance, length);
    }
    target += length;
  }
  return at === end && target === targetEnd;
}
