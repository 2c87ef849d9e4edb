// Maps between the entries, units and values of a column.

import { lowBits, unitBits, valueBits } from './level-scans';

/** For each set bit of `wanted`, writes `base` plus the number of set bits of `counted` below it. */
function rankEach(wanted: u32, counted: u32, base: u32, target: usize): usize {
  for (; wanted; wanted &= wanted - 1, target += 4)
    store<u32>(target, base + popcnt(counted & ((1 << ctz(wanted)) - 1)));
  return target;
}

export function firstInnerUnits(levels: usize, count: u32, depth: u32, innerDepth: u32, target: usize): void {
  let before: u32 = 0;
  for (let done: u32 = 0; done < count; done += 32) {
    const inner = unitBits(levels + done, innerDepth) & lowBits(count - done);
    target = rankEach(unitBits(levels + done, depth) & inner, inner, before, target);
    before += popcnt(inner);
  }
  store<u32>(target, before);
}

export function firstValues(levels: usize, count: u32, depth: u32, maxDefinition: u32, target: usize): void {
  let before: u32 = 0;
  for (let done: u32 = 0; done < count; done += 32) {
    const values = valueBits(levels + done, maxDefinition) & lowBits(count - done);
    target = rankEach(unitBits(levels + done, depth) & lowBits(count - done), values, before, target);
    before += popcnt(values);
  }
  store<u32>(target, before);
}

export function unitsOfValues(levels: usize, count: u32, depth: u32, maxDefinition: u32, target: usize): void {
  let unit = u32.MAX_VALUE;
  for (let entry: u32 = 0; entry < count; entry++) {
    const level = u32(load<u8>(levels + entry));
    unit += u32(level >> 4 <= depth);
    store<u32>(target, unit);
    target += u32((level & 15) === maxDefinition) * 4;
  }
}
