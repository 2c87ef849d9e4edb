// A protobuf decoder that shares no line with the shredder's, so that the two cannot be wrong together.

import { hashBytes } from '../audit/digest';
import { reportDamage } from './host';

/** Where some bytes begin, in the high half, and how many there are. */
export type Slice = u64;

export function sliceOf(start: usize, length: usize): Slice {
  return (u64(start) << 32) | u64(length);
}

export function begin(slice: Slice): usize {
  return usize(slice >> 32);
}

export function size(slice: Slice): u32 {
  return u32(slice);
}

export function finish(slice: Slice): usize {
  return begin(slice) + size(slice);
}

export function hash(slice: Slice): u64 {
  return hashBytes(begin(slice), size(slice));
}

/** In the order of unsigned bytes. */
export function order(one: Slice, other: Slice): i32 {
  for (let done: u32 = 0, shared = min(size(one), size(other)); done < shared; done += 8) {
    const excess = 8 * (8 - min<u32>(8, shared - done));
    const left = load<u64>(begin(one) + done) << excess;
    const right = load<u64>(begin(other) + done) << excess;
    if (left !== right) return bswap<u64>(left) < bswap<u64>(right) ? -1 : 1;
  }
  return i32(size(one)) - i32(size(other));
}

export function same(one: Slice, other: Slice): bool {
  return size(one) === size(other) && order(one, other) === 0;
}

// The tags of a field, by its wire type.
export function numberField(field: u32): u32 {
  return field * 8;
}

export function fixedField(field: u32): u32 {
  return field * 8 + 1;
}

export function sliceField(field: u32): u32 {
  return field * 8 + 2;
}

/** Of the field that `step` passed last. */
export let tag: u32 = 0;
/** Its number, its 64 bits or its `Slice`. */
export let content: u64 = 0;

function stepOverNumber(at: usize, end: usize): usize {
  content = 0;
  for (let group: u32 = 0; group < 10 && at + group < end; group++) {
    const byte = u64(load<u8>(at + group));
    content |= (byte & 127) << (7 * group);
    if (byte < 128) return at + group + 1;
  }
  reportDamage();
  return end;
}

function stepSlowly(at: usize, end: usize): usize {
  at = stepOverNumber(at, end);
  tag = u32(content);
  const wireType = tag % 8;
  if (tag < 8 || (wireType > 2 && wireType !== 5)) reportDamage();
  if (wireType === 0) return stepOverNumber(at, end);
  if (wireType === 2) at = stepOverNumber(at, end);
  const length: u64 = wireType === 2 ? content : wireType === 1 ? 8 : 4;
  if (length > u64(end - at)) reportDamage();
  content = wireType === 2 ? sliceOf(at, usize(length)) : load<u64>(at);
  return at + usize(length);
}

/** Passes the field at `at` of a message that ends at `end`, and returns where the next begins. */
export function step(at: usize, end: usize): usize {
  const head = u32(load<u16>(at));
  const next = at + 2 + (head >> 8);
  const isShortSlice = (head & 0x8087) === 2 && (head & 0x78) !== 0 && next <= end;
  if (!isShortSlice) return stepSlowly(at, end);
  tag = head & 255;
  content = sliceOf(at + 2, head >> 8);
  return next;
}
