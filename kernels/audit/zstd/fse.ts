// Finite state entropy tables, as RFC 8878 defines them.

import { COUNTS } from './space';

@unmanaged
export class State {
  /** The symbol or, for a sequence's code, the least value that it stands for. */
  value: u32;
  extraBits: u8;
  bits: u8;
  nextBase: u16;
}

export function stateAt(table: usize, number: u32): State {
  return changetype<State>(table + number * 8);
}

/** At least 57 bits from `position` on. A position below zero gives bits that mean nothing. */
export function bitsAt(start: usize, position: i32): u64 {
  return load<u64>(start + (position >> 3)) >> (position & 7);
}

export function lowest(bits: u64, count: u32): u32 {
  return u32(bits & ((u64(1) << count) - 1));
}

/** A stream is read backwards from below its last set bit. Negative if it has none. */
export function streamBits(start: usize, end: usize): i32 {
  if (end <= start || load<u8>(end - 1) === 0) return -1;
  return i32(end - start) * 8 + 23 - i32(clz(u32(load<u8>(end - 1))));
}

export let accuracy: u32 = 0;
export let symbolCount: u32 = 0;

/** Reads a distribution into COUNTS. Returns its end, or 0. */
export function readCounts(space: usize, at: usize, end: usize, mostAccuracy: u32, mostSymbols: u32): usize {
  accuracy = 5 + (load<u8>(at) & 15);
  if (accuracy > mostAccuracy) return 0;
  let position = 4;
  symbolCount = 0;
  memory.fill(space + COUNTS, 0, 128);
  for (let left = 1 << accuracy; left > 0;) {
    if (symbolCount >= mostSymbols || at + (position >> 3) >= end) return 0;
    const width = 32 - clz(left + 1);
    const shortValues = (1 << width) - 2 - left;
    let value = i32(lowest(bitsAt(at, position), width - 1));
    if (value < shortValues) {
      position += width - 1;
    } else {
      value = lowest(bitsAt(at, position), width);
      if (value >> (width - 1)) value -= shortValues;
      position += width;
    }
    store<i16>(space + COUNTS + 2 * symbolCount++, value - 1);
    left -= abs(value - 1);
    for (let zeros: u32 = 3; value === 1 && zeros === 3 && symbolCount < mostSymbols; position += 2) {
      zeros = lowest(bitsAt(at, position), 2);
      symbolCount += zeros;
    }
  }
  at += (position + 7) >> 3;
  return at > end ? 0 : at;
}

/** Makes a table of the distribution in COUNTS, which it uses up. */
export function buildTable(space: usize, table: usize, log: u32, symbols: u32): void {
  const size = u32(1) << log;
  let free = size;
  for (let symbol: u32 = 0; symbol < symbols; symbol++)
    if (load<i16>(space + COUNTS + 2 * symbol) < 0) stateAt(table, --free).value = symbol;
  let place: u32 = 0;
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const count = i32(load<i16>(space + COUNTS + 2 * symbol));
    for (let left = count; left > 0; left--) {
      stateAt(table, place).value = symbol;
      do place = (place + (size >> 1) + (size >> 3) + 3) & (size - 1);
      while (place >= free);
    }
    store<i16>(space + COUNTS + 2 * symbol, abs(count));
  }
  for (let number: u32 = 0; number < size; number++) {
    const state = stateAt(table, number);
    const next = u32(load<u16>(space + COUNTS + 2 * state.value));
    store<u16>(space + COUNTS + 2 * state.value, next + 1);
    const bits = log + clz(next) - 31;
    state.bits = u8(bits);
    state.nextBase = u16((next << bits) - size);
  }
}
