// Counting and searching in joined levels, whose format levels.ts describes.

/** One bit for each of 32 entries: does it begin a unit, that is, is its repetition at most `depth`? */
export function unitBits(at: usize, depth: u32): u32 {
  const highest = i8x16.splat(i8((depth << 4) | 15));
  const low = i8x16.bitmask(i8x16.le_u(v128.load(at), highest));
  return low | (i8x16.bitmask(i8x16.le_u(v128.load(at, 16), highest)) << 16);
}

/** One bit for each of 32 entries: does it hold a value? */
export function valueBits(at: usize, maxDefinition: u32): u32 {
  const wanted = i8x16.splat(i8(maxDefinition));
  const definition = i8x16.splat(15);
  const low = i8x16.bitmask(i8x16.eq(v128.and(v128.load(at), definition), wanted));
  return low | (i8x16.bitmask(i8x16.eq(v128.and(v128.load(at, 16), definition), wanted)) << 16);
}

export function lowBits(count: u32): u32 {
  return count >= 32 ? u32.MAX_VALUE : (1 << count) - 1;
}

/** The position of the set bit that has `skipped` set bits below it. */
export function nthBit(bits: u32, skipped: u32): u32 {
  let position: u32 = 0;
  for (let half: u32 = 16; half > 0; half >>= 1) {
    const below = popcnt((bits >> position) & ((1 << half) - 1));
    const isAbove = skipped >= below;
    position += select<u32>(half, 0, isAbove);
    skipped -= select<u32>(below, 0, isAbove);
  }
  return position;
}

/** Sixteen bytes can tally this many entries, taken 64 at a time, before one could overflow. */
const ENTRIES_PER_TALLY: u32 = 63 * 64;

function sumOfBytes(bytes: v128): u32 {
  const sums = i32x4.extadd_pairwise_i16x8_u(i16x8.extadd_pairwise_i8x16_u(bytes));
  return (
    i32x4.extract_lane(sums, 0) +
    i32x4.extract_lane(sums, 1) +
    i32x4.extract_lane(sums, 2) +
    i32x4.extract_lane(sums, 3)
  );
}

function areAbove(at: usize, flips: v128, masks: v128, limits: v128): v128 {
  return i8x16.gt_s(v128.and(v128.xor(v128.load(at), flips), masks), limits);
}

/** Counts the entries for which `(entry ^ flip) & mask` is at most `limit`. The mask must leave out the top bit. */
function countAtMost(at: usize, count: u32, flip: u32, mask: u32, limit: u32): u32 {
  const flips = i8x16.splat(i8(flip));
  const masks = i8x16.splat(i8(mask));
  const limits = i8x16.splat(i8(limit));
  let matches: u32 = 0;
  while (count >= 64) {
    const taken = min(count & ~63, ENTRIES_PER_TALLY);
    let others = i8x16.splat(0);
    for (const end = at + taken; at < end; at += 64) {
      others = i8x16.sub(others, areAbove(at, flips, masks, limits));
      others = i8x16.sub(others, areAbove(at + 16, flips, masks, limits));
      others = i8x16.sub(others, areAbove(at + 32, flips, masks, limits));
      others = i8x16.sub(others, areAbove(at + 48, flips, masks, limits));
    }
    matches += taken - sumOfBytes(others);
    count -= taken;
  }
  for (const end = at + count; at < end; at++) matches += u32(((load<u8>(at) ^ flip) & mask) <= limit);
  return matches;
}

export function countUnits(levels: usize, count: u32, depth: u32): u32 {
  return countAtMost(levels, count, 0, 0x70, min(depth, 7) << 4);
}

export function countValues(levels: usize, count: u32, maxDefinition: u32): u32 {
  return countAtMost(levels, count, maxDefinition, 15, 0);
}

export function skipUnits(levels: usize, count: u32, depth: u32, units: u32): u32 {
  for (let done: u32 = 0; done < count; done += 32) {
    const starts = unitBits(levels + done, depth) & lowBits(count - done);
    if (popcnt(starts) > units) return done + nthBit(starts, units);
    units -= popcnt(starts);
  }
  return count;
}

export function haveSameRepetitions(first: usize, second: usize, count: u32): bool {
  let differences = i8x16.splat(0);
  for (; count >= 32; count -= 32, first += 32, second += 32) {
    differences = v128.or(differences, v128.xor(v128.load(first), v128.load(second)));
    differences = v128.or(differences, v128.xor(v128.load(first, 16), v128.load(second, 16)));
  }
  for (let done: u32 = 0; done < count; done++) {
    if ((load<u8>(first + done) ^ load<u8>(second + done)) >> 4) return false;
  }
  return !v128.any_true(v128.and(differences, i8x16.splat(-16)));
}
