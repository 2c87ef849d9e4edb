// Snappy's elements, decoded as far as the buffers at hand allow, so that a page of any size can pass through them.

import { copyForward, copyOverlapping } from './copies';

export let inputReached: usize = 0;
export let outputReached: usize = 0;
/** The element at which decoding stopped, whose header has been read. A literal has no distance. */
export let pendingLength: u32 = 0;
export let pendingDistance: u32 = 0;

export function inflate(at: usize, lastStart: usize, end: usize, floor: usize, target: usize, ceiling: usize): bool {
  pendingLength = 0;
  while (at < lastStart) {
    const tag = u32(load<u8>(at));
    const following = load<u32>(at, 1);
    let length = (tag >> 2) + 1;
    let distance: u32 = 0;
    if (tag & 3) {
      const isShort = (tag & 3) === 1;
      const bytes = u32(1) << ((tag & 3) - 1);
      distance = (following & (u32.MAX_VALUE >> (32 - 8 * bytes))) | select<u32>((tag & 0xe0) << 3, 0, isShort);
      length = select<u32>(((tag >> 2) & 7) + 4, length, isShort);
      at += 1 + bytes;
      if (distance === 0) return false;
      if (distance <= u32(target - floor) && length <= u32(ceiling - target)) {
        if (distance >= 16) copyForward(target, target - distance, length);
        else copyOverlapping(target, distance, length);
        target += length;
        continue;
      }
    } else {
      at++;
      if (length > 60) {
        at += length - 60;
        length = (following & (u32.MAX_VALUE >> (8 * (64 - length)))) + 1;
        if (length === 0) return false;
      }
      if (u64(at) + length <= u64(end) && length <= u32(ceiling - target)) {
        copyForward(target, at, length);
        at += length;
        target += length;
        continue;
      }
    }
    pendingLength = length;
    pendingDistance = distance;
    break;
  }
  inputReached = at;
  outputReached = target;
  return true;
}
