// Adds a column, or a list, to the sums of the elements that hold it. Those have a *slot* each, and so does every
// entry that stands for an empty list above them. The levels of the column must agree with those of the slots.

import { valueAt } from './cursor';
import { nextKey, term } from './digest';

const VALUES = 0;
const INDEXED = 1;
const SUMS = 2;
const DISAGREES = -1;

function sourceAt(kind: i32, values: usize, indexes: usize, index: u32): u64 {
  if (kind === SUMS) return load<u32>(values + index * 4);
  return load<u64>(values + (kind === INDEXED ? load<u32>(indexes + index * 4) : index) * 8);
}

function addTo(sum: usize, addend: u32): void {
  store<u32>(sum, load<u32>(sum) + addend);
}

/** `outer` and `inner` are the highest levels of the slots and of the column. */
function add(
  kind: i32,
  levels: usize,
  count: u32,
  inner: u32,
  values: usize,
  indexes: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  const lastOfSlot = outer | 15;
  const end = levels + count;
  let slots: u32 = 0;
  let index: u32 = 0;
  /** Zero if the last entry has no value, and so its list cannot go on. */
  let lastKey: u64 = 0;
  while (levels < end) {
    // Mostly each of sixteen entries has a slot to itself.
    const group = v128.load(levels);
    if (
      end - levels >= 16 &&
      slotCount - slots >= 16 &&
      i8x16.all_true(i8x16.le_u(group, i8x16.splat(i8(lastOfSlot))))
    ) {
      const definitions = v128.and(group, i8x16.splat(15));
      const full = i8x16.splat(i8(inner & 15));
      const seenFromSlot = i8x16.sub(group, i8x16.sub_sat_u(definitions, i8x16.splat(i8(outer & 15))));
      const wrong = v128.or(v128.xor(seenFromSlot, v128.load(slotLevels + slots)), i8x16.sub_sat_u(definitions, full));
      if (v128.any_true(wrong)) return DISAGREES;
      let present = u32(i8x16.bitmask(i8x16.eq(definitions, full)));
      const first = sums + slots * 4;
      lastKey = present >> 15 ? key : 0;
      if (present === 0xffff) {
        for (let sum = first; sum < first + 64; sum += 16, index += 4) {
          addTo(sum, term(key, sourceAt(kind, values, indexes, index)));
          addTo(sum + 4, term(key, sourceAt(kind, values, indexes, index + 1)));
          addTo(sum + 8, term(key, sourceAt(kind, values, indexes, index + 2)));
          addTo(sum + 12, term(key, sourceAt(kind, values, indexes, index + 3)));
        }
      } else {
        for (; present; present &= present - 1) {
          const entry = ctz(present);
          addTo(first + entry * 4, term(key, sourceAt(kind, values, indexes, kind === SUMS ? index + entry : index++)));
        }
        if (kind === SUMS) index += 16;
      }
      slots += 16;
      levels += 16;
      continue;
    }

    let faults: u32 = 0;
    for (const stop = min(end, levels + 16); levels < stop; levels++) {
      const level = u32(load<u8>(levels));
      if (level > lastOfSlot) {
        if (level !== inner || lastKey === 0) return DISAGREES;
        lastKey = nextKey(lastKey);
      } else {
        if (slots === slotCount) return DISAGREES;
        const definition = level & 15;
        faults |= (level - definition + min(definition, outer & 15)) ^ load<u8>(slotLevels + slots++);
        if (definition !== (inner & 15)) {
          faults |= u32(definition > (inner & 15));
          lastKey = 0;
          if (kind === SUMS) index++;
          continue;
        }
        lastKey = key;
      }
      addTo(sums + slots * 4 - 4, term(lastKey, sourceAt(kind, values, indexes, index++)));
    }
    if (faults) return DISAGREES;
  }
  return slots;
}

export function addValues(
  levels: usize,
  count: u32,
  inner: u32,
  values: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  return add(VALUES, levels, count, inner, values, 0, key, slotLevels, sums, slotCount, outer);
}

export function addIndexed(
  levels: usize,
  count: u32,
  inner: u32,
  values: usize,
  indexes: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  return add(INDEXED, levels, count, inner, values, indexes, key, slotLevels, sums, slotCount, outer);
}

export function addSums(
  levels: usize,
  count: u32,
  inner: u32,
  values: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  return add(SUMS, levels, count, inner, values, 0, key, slotLevels, sums, slotCount, outer);
}

export function capture(
  levels: usize,
  count: u32,
  definition: u32,
  values: usize,
  indexes: usize,
  target: usize,
): void {
  let index: u32 = 0;
  for (const end = levels + count; levels < end; levels++, target += 8)
    store<u64>(target, (load<u8>(levels) & 15) === definition ? valueAt(values, indexes, index++) : 0);
}

export function addSizes(
  levels: usize,
  count: u32,
  inner: u32,
  lengths: usize,
  indexes: usize,
  sizes: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  let slots: u32 = 0;
  let index: u32 = 0;
  for (const end = levels + count; levels < end; levels++) {
    const level = u32(load<u8>(levels));
    slots += u32(level <= (outer | 15));
    if (slots - 1 >= slotCount) return DISAGREES;
    addTo(
      sizes + slots * 4 - 4,
      lengths && (level & 15) === (inner & 15) ? u32(valueAt(lengths, indexes, index++)) + 1 : 2,
    );
  }
  return slots;
}
