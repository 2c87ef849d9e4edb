// A zstd decoder that writes straight into the arena. The library allocates several times a page's size for each
// call, which only a garbage collection frees, and that took more time than the decoding.

import { hashBytes } from '../digest';
import { recall, remember } from './cache';
import { lowest } from './fse';
import { forgetHuffmanTable, readLiterals } from './literals';
import { forgetSequences, runSequences } from './sequences';

const MAGIC: u32 = 0xfd2fb528;
/** A page's last frame holds its values, and seldom comes again unless it is as short as this. */
const SHORT_FRAME: usize = 4096;
const RAW = 0;
const RUN = 1;
const COMPRESSED: u32 = 2;

function decodeBlock(space: usize, header: u32, at: usize, floor: usize, target: usize, ceiling: usize): usize {
  const kind = (header >> 1) & 3;
  const size = header >> 3;
  if (kind === COMPRESSED) {
    const sequences = readLiterals(space, at, at + size);
    return sequences ? runSequences(space, sequences, at + size, floor, target, ceiling) : 0;
  }
  if (kind > COMPRESSED || size > u32(ceiling - target)) return 0;
  if (kind === RAW) memory.copy(target, at, size);
  else memory.fill(target, load<u8>(at), size);
  return target + size;
}

function blockHeaderAt(at: usize): u32 {
  return load<u32>(at) & 0xffffff;
}

function endOfBlock(at: usize): usize {
  return at + 3 + (((blockHeaderAt(at) >> 1) & 3) === RUN ? 1 : blockHeaderAt(at) >> 3);
}

function endOfBlocks(at: usize, end: usize): usize {
  for (let isLast = false; !isLast && at <= end; at = endOfBlock(at)) isLast = bool(blockHeaderAt(at) & 1);
  return at;
}

function decodeFrame(space: usize, at: usize, end: usize, floor: usize, ceiling: usize): usize {
  forgetHuffmanTable();
  forgetSequences();
  let target = floor;
  for (; at < end && target; at = endOfBlock(at))
    target = decodeBlock(space, blockHeaderAt(at), at + 3, floor, target, ceiling);
  return target;
}

export function unzstd(space: usize, at: usize, end: usize, target: usize, ceiling: usize): bool {
  while (at < end) {
    const descriptor = u32(load<u8>(at, 4));
    if (load<u32>(at) !== MAGIC || descriptor & 0x0b) return false;
    const isOneSegment = (descriptor >> 5) & 1;
    const sizeBytes = descriptor >> 6 ? u32(1) << (descriptor >> 6) : isOneSegment;
    at += 6 - isOneSegment;
    const statedSize = lowest(load<u64>(at), min(sizeBytes, 4) * 8) + (sizeBytes === 2 ? 256 : 0);
    const blocks = at + sizeBytes;
    at = endOfBlocks(blocks, end);
    if (at > end) return false;

    const hash = at + 4 < end || at - blocks < SHORT_FRAME ? hashBytes(blocks, u32(at - blocks)) : 0;
    let next = hash ? recall(space, hash, target, ceiling) : 0;
    if (!next) {
      if (!(next = decodeFrame(space, blocks, at, target, ceiling))) return false;
      if (hash) remember(space, hash, target, u32(next - target));
    }
    if (sizeBytes && u32(next - target) !== statedSize) return false;
    target = next;
    // The page has a checksum of its own.
    at += descriptor & 4;
  }
  return at === end && target === ceiling;
}
