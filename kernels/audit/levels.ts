// A level is one byte: sixteen times the repetition level, plus the definition level.

import { afterVarint, takeVarint } from './cursor';

/** Spreads sixteen fields over as many bytes, by halving three times. */
function spread(at: usize, width: u32): v128 {
  const packed = load<u64>(at);
  const eights = v128.and(i64x2(packed, packed >> (8 * width)), i64x2.splat((u64(1) << (8 * width)) - 1));
  const fours = v128.and(v128.or(eights, i64x2.shl(eights, 32 - 4 * width)), i32x4.splat((1 << (4 * width)) - 1));
  const twos = v128.and(
    v128.or(fours, i32x4.shl(fours, 16 - 2 * width)),
    i16x8.splat(i16((u32(1) << (2 * width)) - 1)),
  );
  return v128.and(v128.or(twos, i16x8.shl(twos, 8 - width)), i8x16.splat(i8((u32(1) << width) - 1)));
}

function unpackAtWidth(at: usize, end: usize, width: u32, target: usize, count: u32): bool {
  const stop = target + count;
  while (target < stop) {
    let header = u32(load<u8>(at++));
    if (header > 127) {
      header = u32(min<u64>(takeVarint(at - 1), u32.MAX_VALUE));
      at = afterVarint;
    }
    let output = target;
    if (header & 1) {
      const length = u32(min(u64(header >> 1) * 8, u64(stop - target)));
      let source = at;
      at += ((length + 7) >> 3) * width;
      if (source + (length >> 3) * width > end) return false;
      target += length;
      do {
        v128.store(output, spread(source, width));
        v128.store(output, spread(source + 2 * width, width), 16);
        source += 4 * width;
        output += 32;
      } while (output < target);
    } else {
      if (at >= end || u32(load<u8>(at)) >> width) return false;
      const level = v128.load8_splat(at++);
      target += min(header >> 1, u32(stop - target));
      do {
        v128.store(output, level);
        v128.store(output, level, 16);
        v128.store(output, level, 32);
        v128.store(output, level, 48);
        output += 64;
      } while (output < target);
    }
  }
  return true;
}

export function unpackLevels(at: usize, end: usize, width: u32, target: usize, count: u32): bool {
  // Each call is compiled with constants. Tempo's schemas are no deeper than this.
  if (width === 1) return unpackAtWidth(at, end, 1, target, count);
  if (width === 2) return unpackAtWidth(at, end, 2, target, count);
  return width === 3 && unpackAtWidth(at, end, 3, target, count);
}

export let rowsJoined: u32 = 0;

export function joinLevels(repetitions: usize, levels: usize, count: u32, definition: u32): u32 {
  const full = i8x16.splat(i8(definition));
  let values: u32 = 0;
  let rows: u32 = 0;
  v128.store(repetitions + count, i8x16.splat(15));
  v128.store(levels + count, i8x16.splat(15));
  for (const end = levels + count; levels < end; levels += 16, repetitions += 16) {
    const high = v128.load(repetitions);
    const low = v128.load(levels);
    values += popcnt(i8x16.bitmask(i8x16.eq(low, full)));
    rows += popcnt(i8x16.bitmask(i8x16.eq(high, i8x16.splat(0))));
    v128.store(levels, v128.or(i32x4.shl(high, 4), low));
  }
  rowsJoined = rows;
  return values;
}

export function countValues(levels: usize, count: u32, definition: u32): u32 {
  let values: u32 = 0;
  let entry: u32 = 0;
  for (; entry + 16 <= count; entry += 16) {
    const definitions = v128.and(v128.load(levels + entry), i8x16.splat(15));
    values += popcnt(i8x16.bitmask(i8x16.eq(definitions, i8x16.splat(i8(definition)))));
  }
  for (; entry < count; entry++) values += u32((load<u8>(levels + entry) & 15) === definition);
  return values;
}

export function findRow(levels: usize, count: u32, row: u32): u32 {
  let entry: u32 = 0;
  for (; entry + 16 <= count; entry += 16) {
    const rows = u32(popcnt(i8x16.bitmask(i8x16.lt_u(v128.load(levels + entry), i8x16.splat(16)))));
    if (rows > row) break;
    row -= rows;
  }
  for (; entry < count; entry++) if (load<u8>(levels + entry) < 16 && row-- === 0) break;
  return entry;
}

export function rowStarts(levels: usize, count: u32, target: usize): void {
  for (let entry: u32 = 0; entry < count; entry++) {
    store<u32>(target, entry);
    target += u32(load<u8>(levels + entry) < 16) * 4;
  }
  store<u32>(target, count);
}
