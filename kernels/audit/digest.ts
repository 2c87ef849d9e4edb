// The digest of a row follows the schema's tree. An element, such as a trace, a span or an attribute, has a 32-bit
// sum. Each value in it adds a `term`, and so does each element of each of its lists. A null or an empty list adds
// nothing. The key of a term binds it to its column or list, and to its position there.

const GOLDEN: u64 = 0x9e3779b97f4a7c15;
const STIRRER: u64 = 0xd6e8feb86659fd93;
const OFFSET: u64 = 0x2545f491;

/** `value` is the bits of a number, with zeros above those of an INT32; the hash of a string; or an element's sum. */
export function term(key: u64, value: u64): u32 {
  return u32((((value ^ (value >> 32)) + OFFSET) * key) >> 32);
}

/** `term` of the four 64-bit values at an address. */
export function fourTerms(key: u64, at: usize): v128 {
  const highs = v128.shuffle<u32>(v128.load(at), v128.load(at, 16), 1, 3, 5, 7);
  const lows = v128.xor(v128.shuffle<u32>(v128.load(at), v128.load(at, 16), 0, 2, 4, 6), highs);
  const lowKey = i32x4.splat(u32(key));
  const offset = i64x2.splat(OFFSET * key);
  const first = i64x2.add(i64x2.extmul_low_i32x4_u(lows, lowKey), offset);
  const second = i64x2.add(i64x2.extmul_high_i32x4_u(lows, lowKey), offset);
  const crossed = i32x4.add(i32x4.mul(lows, i32x4.splat(u32(key >> 32))), i32x4.mul(highs, lowKey));
  return i32x4.add(v128.shuffle<u32>(first, second, 1, 3, 5, 7), crossed);
}

/** The key for the next position in a list. */
export function nextKey(key: u64): u64 {
  return key * STIRRER;
}

export function beginHash(length: u32): u64 {
  return u64(length) * GOLDEN;
}

/** Only the last part of a string may have a length that is no multiple of eight. Reads up to seven bytes too many. */
export function continueHash(hash: u64, at: usize, length: u32): u64 {
  for (; length >= 8; length -= 8, at += 8) hash = rotl((hash ^ load<u64>(at)) * STIRRER, 29);
  if (length) hash = rotl((hash ^ (load<u64>(at) << (64 - 8 * length))) * STIRRER, 29);
  return hash;
}

/** Zero for the empty string. Two strings of eight bytes never have the same hash. */
export function hashBytes(at: usize, length: u32): u64 {
  return continueHash(beginHash(length), at, length);
}

/** The key for the first position of the column or list with this name, such as `rs.ss.Spans.Attrs`. */
export function firstKey(name: usize, length: u32): u64 {
  return scramble(hashBytes(name, length)) | 1;
}

/** Digests are scrambled before they are added up in no order, or values could change places unseen. */
export function scramble(value: u64): u64 {
  value = (value ^ (value >> 32)) * STIRRER;
  value = (value ^ (value >> 32)) * STIRRER;
  return value ^ (value >> 32);
}
