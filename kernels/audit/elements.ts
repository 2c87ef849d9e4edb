// Adds a column, or a list, to the sums of the elements that hold it. Those have a *slot* each, and so does every
// entry that stands for an empty list above them. The levels of the column must agree with those of the slots.

import { valueAt } from './cursor';
import { fourTerms, nextKey, term } from './digest';

const DISAGREES = -1;

/** Zero if the last entry has no value, and so its list cannot go on. */
let lastKey: u64 = 0;
let valuesDone: u32 = 0;
let slotsDone: u32 = 0;

function addTo(sum: usize, addend: u32): void {
  store<u32>(sum, load<u32>(sum) + addend);
}

export function firstTerms(values: usize, count: u32, key: u64, target: usize): void {
  for (let index: u32 = 0; index < count; index += 4)
    v128.store(target + index * 4, fourTerms(key, values + index * 8));
}

function firstTermAt(isIndexed: bool, values: usize, indexes: usize, terms: usize, key: u64, index: u32): u32 {
  return isIndexed ? load<u32>(terms + load<u32>(indexes + index * 4) * 4) : term(key, load<u64>(values + index * 8));
}

/** Takes groups of sixteen entries for as long as each entry has a slot to itself. Returns how many entries. */
function addGroups(
  isIndexed: bool,
  levels: usize,
  count: u32,
  inner: u32,
  values: usize,
  indexes: usize,
  terms: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  outer: u32,
): u32 {
  const full = i8x16.splat(i8(inner & 15));
  const fullOfSlots = i8x16.splat(i8(outer & 15));
  const nibble = i8x16.splat(15);
  let index = valuesDone;
  let entry: u32 = 0;
  for (; entry + 16 <= count; entry += 16) {
    const group = v128.load(levels + entry);
    const definitions = v128.and(group, nibble);
    const seenFromSlot = i8x16.sub(group, i8x16.sub_sat_u(definitions, fullOfSlots));
    if (
      v128.any_true(v128.or(v128.xor(seenFromSlot, v128.load(slotLevels + entry)), i8x16.sub_sat_u(definitions, full)))
    )
      break;
    let present = u32(i8x16.bitmask(i8x16.eq(definitions, full)));
    const first = sums + entry * 4;
    if (present !== 0xffff) {
      for (; present; present &= present - 1)
        addTo(first + ctz(present) * 4, firstTermAt(isIndexed, values, indexes, terms, key, index++));
      continue;
    }
    for (let sum = first; sum < first + 64; sum += 16, index += 4) {
      const at = indexes + index * 4;
      if (isIndexed) {
        addTo(sum, load<u32>(terms + load<u32>(at) * 4));
        addTo(sum + 4, load<u32>(terms + load<u32>(at, 4) * 4));
        addTo(sum + 8, load<u32>(terms + load<u32>(at, 8) * 4));
        addTo(sum + 12, load<u32>(terms + load<u32>(at, 12) * 4));
      } else {
        v128.store(sum, i32x4.add(v128.load(sum), fourTerms(key, values + index * 8)));
      }
    }
  }
  valuesDone = index;
  return entry;
}

/** Takes any one entry. False if it does not fit. */
function addEntry(
  level: u32,
  inner: u32,
  values: usize,
  indexes: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): bool {
  const definition = level & 15;
  if (level > (outer | 15)) {
    if (level !== inner || lastKey === 0) return false;
    lastKey = nextKey(lastKey);
  } else {
    if (slotsDone === slotCount || definition > (inner & 15)) return false;
    if (level - definition + min(definition, outer & 15) !== load<u8>(slotLevels + slotsDone++)) return false;
    lastKey = definition === (inner & 15) ? key : 0;
  }
  if (lastKey) addTo(sums + slotsDone * 4 - 4, term(lastKey, valueAt(values, indexes, valuesDone++)));
  return true;
}

/** `inner` and `outer` are the highest levels of the column and of the slots. */
export function addValues(
  levels: usize,
  count: u32,
  inner: u32,
  values: usize,
  indexes: usize,
  terms: usize,
  key: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  lastKey = 0;
  valuesDone = slotsDone = 0;
  for (const end = levels + count; levels < end;) {
    const most = min(u32(end - levels), slotCount - slotsDone);
    const taken = indexes
      ? addGroups(
          true,
          levels,
          most,
          inner,
          values,
          indexes,
          terms,
          key,
          slotLevels + slotsDone,
          sums + slotsDone * 4,
          outer,
        )
      : addGroups(false, levels, most, inner, values, 0, 0, key, slotLevels + slotsDone, sums + slotsDone * 4, outer);
    levels += taken;
    slotsDone += taken;
    if (taken) lastKey = (load<u8>(levels - 1) & 15) === (inner & 15) ? key : 0;
    for (const stop = min(end, levels + 16); levels < stop; levels++)
      if (!addEntry(load<u8>(levels), inner, values, indexes, key, slotLevels, sums, slotCount, outer))
        return DISAGREES;
  }
  return slotsDone;
}

/** The same for a list of elements, which has a sum for every entry. */
export function addSums(
  levels: usize,
  count: u32,
  inner: u32,
  innerSums: usize,
  firstKey: u64,
  slotLevels: usize,
  sums: usize,
  slotCount: u32,
  outer: u32,
): i32 {
  const end = levels + count;
  for (let slot: u32 = 0; slot < slotCount; slot++) {
    if (levels >= end) return DISAGREES;
    const level = u32(load<u8>(levels++));
    const exists = u32((level & 15) === (inner & 15));
    if (level - exists !== load<u8>(slotLevels + slot) || level > (outer | 15)) return DISAGREES;
    innerSums += 4;
    if (!exists) continue;
    let sum = load<u32>(sums + slot * 4) + term(firstKey, load<u32>(innerSums - 4));
    for (let key = firstKey; load<u8>(levels) === inner && levels < end; levels++, innerSums += 4)
      sum += term((key = nextKey(key)), load<u32>(innerSums));
    store<u32>(sums + slot * 4, sum);
  }
  return levels === end ? slotCount : DISAGREES;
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
