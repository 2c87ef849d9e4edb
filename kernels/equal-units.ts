// Divides a column's units into classes of equal contents.

/** A column cut into units. src/tempo/merge/combine/identity.ts sets it up. */
@unmanaged
class Units {
  levels: usize;
  firstEntries: usize;
  values: usize;
  firstValues: usize;
  width: u32;
}

const EMPTY_SLOT = u32.MAX_VALUE;

function wordAt(words: usize, index: u32): u32 {
  return load<u32>(words + index * 4);
}

function sameBytes(first: usize, second: usize, length: u32): bool {
  for (let done: u32 = 0; done < length; done += 16) {
    const differences = i8x16.bitmask(i8x16.ne(v128.load(first + done), v128.load(second + done)));
    if (differences) return done + ctz(differences) >= length;
  }
  return true;
}

/** The repetition level of a unit's first entry tells where it stands, not what it holds. */
function areEqual(units: Units, first: u32, second: u32): bool {
  const firstLevels = units.levels + wordAt(units.firstEntries, first);
  const secondLevels = units.levels + wordAt(units.firstEntries, second);
  const entries = wordAt(units.firstEntries, first + 1) - wordAt(units.firstEntries, first);
  if (entries !== wordAt(units.firstEntries, second + 1) - wordAt(units.firstEntries, second)) return false;
  if ((load<u8>(firstLevels) ^ load<u8>(secondLevels)) & 15) return false;
  if (!sameBytes(firstLevels + 1, secondLevels + 1, entries - 1)) return false;
  const firstValue = wordAt(units.firstValues, first);
  return sameBytes(
    units.values + firstValue * units.width,
    units.values + wordAt(units.firstValues, second) * units.width,
    (wordAt(units.firstValues, first + 1) - firstValue) * units.width,
  );
}

function hashBytes(hash: u32, at: usize, end: usize): u32 {
  for (; at < end; at++) hash = (hash ^ load<u8>(at)) * 0x01000193;
  return hash;
}

function hashOf(units: Units, unit: u32, seed: u32): u32 {
  const levelsEnd = units.levels + wordAt(units.firstEntries, unit + 1);
  const ofLevels = hashBytes(seed * 0x9e3779b1, units.levels + wordAt(units.firstEntries, unit) + 1, levelsEnd);
  const valuesEnd = units.values + wordAt(units.firstValues, unit + 1) * units.width;
  const hash = hashBytes(ofLevels, units.values + wordAt(units.firstValues, unit) * units.width, valuesEnd);
  return hash ^ (hash >> 15);
}

export function refineEqualUnits(
  column: usize,
  count: u32,
  former: usize,
  equalUnits: usize,
  slots: usize,
  slotMask: u32,
): void {
  const units = changetype<Units>(column);
  for (let unit: u32 = 0; unit < count; unit++) {
    const formerFirst = wordAt(former, unit);
    let first = formerFirst;
    if (first !== unit && !areEqual(units, unit, first)) {
      // The units that have left their classes are in a hash table, by former class and contents.
      let slot = hashOf(units, unit, formerFirst) & slotMask;
      for (; (first = wordAt(slots, slot)) !== EMPTY_SLOT; slot = (slot + 1) & slotMask) {
        if (wordAt(former, first) === formerFirst && areEqual(units, unit, first)) break;
      }
      if (first === EMPTY_SLOT) store<u32>(slots + slot * 4, (first = unit));
    }
    store<u32>(equalUnits + unit * 4, first);
  }
}
