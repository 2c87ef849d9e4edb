// The leaves of one list have the same levels, and Tamp gives those frames of their own. Each is decoded once.

import { CACHE, CACHE_ENTRIES } from './space';

const ENTRIES: u32 = 256;

@unmanaged
class Entry {
  hash: u64;
  address: usize;
  length: u32;
}

let free: usize = 0;
let limit: usize = 0;

export function resetFrameCache(space: usize, end: usize): void {
  memory.fill(space + CACHE_ENTRIES, 0, ENTRIES * offsetof<Entry>());
  free = space + CACHE;
  limit = end;
}

function entryOf(space: usize, hash: u64): Entry {
  return changetype<Entry>(space + CACHE_ENTRIES + (u32(hash >> 32) % ENTRIES) * offsetof<Entry>());
}

/** Returns the end of the output, or 0. */
export function recall(space: usize, hash: u64, target: usize, ceiling: usize): usize {
  const entry = entryOf(space, hash);
  if (entry.hash !== hash || !entry.address || entry.length > u32(ceiling - target)) return 0;
  memory.copy(target, entry.address, entry.length);
  return target + entry.length;
}

export function remember(space: usize, hash: u64, start: usize, length: u32): void {
  if (length > u32(limit - space - CACHE) >> 2) return;
  if (free + length > limit) resetFrameCache(space, limit);
  const entry = entryOf(space, hash);
  entry.hash = hash;
  entry.address = free;
  entry.length = length;
  memory.copy(free, start, length);
  free += length;
}
