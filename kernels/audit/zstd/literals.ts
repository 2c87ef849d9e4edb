import { accuracy, bitsAt, buildTable, lowest, readCounts, stateAt, streamBits, symbolCount } from './fse';
import { COUNTS, HUFFMAN_TABLE, LITERALS, MAX_BLOCK, WEIGHT_TABLE, WEIGHTS } from './space';

const LONGEST_CODE: u32 = 11;

export let literals: usize = 0;
export let literalCount: u32 = 0;
/** Zero until the frame has a Huffman table. */
let codeBits: u32 = 0;

export function forgetHuffmanTable(): void {
  codeBits = 0;
}

/** Two states take turns. Returns the number of weights, or 0. */
function decodeWeights(space: usize, at: usize, end: usize): u32 {
  if (!(at = readCounts(space, at, end, 6, 13))) return 0;
  const table = space + WEIGHT_TABLE;
  buildTable(space, table, accuracy, symbolCount);
  let position = streamBits(at, end) - 2 * accuracy;
  if (position < 0) return 0;
  let current = stateAt(table, lowest(bitsAt(at, position + accuracy), accuracy));
  let other = stateAt(table, lowest(bitsAt(at, position), accuracy));
  for (let count: u32 = 0; count < 254;) {
    store<u8>(space + WEIGHTS + count++, current.value);
    position -= current.bits;
    if (position < 0) {
      store<u8>(space + WEIGHTS + count, other.value);
      return count + 1;
    }
    const next = stateAt(table, current.nextBase + lowest(bitsAt(at, position), current.bits));
    current = other;
    other = next;
  }
  return 0;
}

/** An entry has a code's length in its low byte, and its symbol in its high byte. The last weight is implied. */
function buildHuffmanTable(space: usize, count: u32): bool {
  const starts = space + COUNTS;
  let total: u32 = 0;
  for (let symbol: u32 = 0; symbol < count; symbol++) total += (u32(1) << load<u8>(space + WEIGHTS + symbol)) >> 1;
  codeBits = 32 - clz(total);
  const rest = (u32(1) << codeBits) - total;
  if (total === 0 || codeBits > LONGEST_CODE || popcnt(rest) !== 1) return false;
  store<u8>(space + WEIGHTS + count++, 32 - clz(rest));

  memory.fill(starts, 0, 64);
  for (let symbol: u32 = 0; symbol < count; symbol++) {
    const weight = u32(load<u8>(space + WEIGHTS + symbol));
    store<u32>(starts + weight * 4, load<u32>(starts + weight * 4) + ((1 << weight) >> 1));
  }
  for (let weight: u32 = 1, start: u32 = 0; weight <= codeBits; weight++) {
    const entries = load<u32>(starts + weight * 4);
    store<u32>(starts + weight * 4, start);
    start += entries;
  }
  for (let symbol: u32 = 0; symbol < count; symbol++) {
    const weight = u32(load<u8>(space + WEIGHTS + symbol));
    const first = load<u32>(starts + weight * 4);
    const end = first + ((1 << weight) >> 1);
    for (let entry = first; entry < end; entry++)
      store<u16>(space + HUFFMAN_TABLE + entry * 2, (symbol << 8) | (codeBits + 1 - weight));
    store<u32>(starts + weight * 4, end);
  }
  return true;
}

/** Returns the end of the table's description, or 0. */
function readHuffmanTable(space: usize, at: usize, end: usize): usize {
  const header = u32(load<u8>(at++));
  let count = header - 127;
  const after = at + (header < 128 ? header : (count + 1) >> 1);
  if (after > end) return 0;
  if (header < 128) count = decodeWeights(space, at, after);
  else
    for (let symbol: u32 = 0; symbol < count; symbol++)
      store<u8>(space + WEIGHTS + symbol, (u32(load<u8>(at + (symbol >> 1))) >> (symbol & 1 ? 0 : 4)) & 15);
  return buildHuffmanTable(space, count) ? after : 0;
}

/** The 57 bits below `position`, at the top of a word. */
function bitsBelow(start: usize, position: i32): u64 {
  return load<u64>(start + ((position + 7) >> 3) - 8) << (-position & 7);
}

/** Returns how many bits they took. */
function decodeFive(table: usize, shift: u64, bits: u64, target: usize): i32 {
  const first = u32(load<u16>(table + u32(bits >> shift) * 2));
  const second = u32(load<u16>(table + u32((bits <<= first) >> shift) * 2));
  const third = u32(load<u16>(table + u32((bits <<= second) >> shift) * 2));
  const fourth = u32(load<u16>(table + u32((bits <<= third) >> shift) * 2));
  const fifth = u32(load<u16>(table + u32((bits << fourth) >> shift) * 2));
  store<u8>(target, first >> 8);
  store<u8>(target, second >> 8, 1);
  store<u8>(target, third >> 8, 2);
  store<u8>(target, fourth >> 8, 3);
  store<u8>(target, fifth >> 8, 4);
  return (first + second + third + fourth + fifth) & 255;
}

function decodeRest(table: usize, start: usize, position: i32, target: usize, stop: usize): bool {
  for (; target < stop && position > 0; target++) {
    const entry = u32(load<u16>(table + u32(bitsBelow(start, position) >> (64 - codeBits)) * 2));
    store<u8>(target, entry >> 8);
    position -= entry & 255;
  }
  return target === stop && position === 0;
}

/** The streams are decoded side by side, since each step in one must wait for the last. */
function decodeFourStreams(table: usize, at: usize, end: usize, target: usize, count: u32): bool {
  const first = at + 6;
  const second = first + load<u16>(at);
  const third = second + load<u16>(at, 2);
  const fourth = third + load<u16>(at, 4);
  const share = (count + 3) >> 2;
  if (fourth >= end || share * 3 > count) return false;
  const shift = u64(64 - codeBits);
  let inFirst = streamBits(first, second);
  let inSecond = streamBits(second, third);
  let inThird = streamBits(third, fourth);
  let inFourth = streamBits(fourth, end);
  let output = target;
  for (const stop = target + count - 3 * share; output + 5 <= stop; output += 5) {
    if ((inFirst | inSecond | inThird | inFourth) < 0) return false;
    inFirst -= decodeFive(table, shift, bitsBelow(first, inFirst), output);
    inSecond -= decodeFive(table, shift, bitsBelow(second, inSecond), output + share);
    inThird -= decodeFive(table, shift, bitsBelow(third, inThird), output + 2 * share);
    inFourth -= decodeFive(table, shift, bitsBelow(fourth, inFourth), output + 3 * share);
  }
  return (
    decodeRest(table, first, inFirst, output, target + share) &&
    decodeRest(table, second, inSecond, output + share, target + 2 * share) &&
    decodeRest(table, third, inThird, output + 2 * share, target + 3 * share) &&
    decodeRest(table, fourth, inFourth, output + 3 * share, target + count)
  );
}

/** Sets `literals` and `literalCount`. Returns the end of their section, or 0. */
export function readLiterals(space: usize, at: usize, end: usize): usize {
  const header = load<u64>(at);
  const kind = u32(header) & 3;
  const format = (u32(header) >> 2) & 3;
  literals = space + LITERALS;
  if (kind < 2) {
    literalCount = format & 1 ? lowest(header >> 4, format === 1 ? 12 : 20) : lowest(header >> 3, 5);
    at += format & 1 ? 2 + (format >> 1) : 1;
    const after = at + (kind ? 1 : literalCount);
    if (literalCount > MAX_BLOCK || after > end) return 0;
    if (kind) memory.fill(literals, load<u8>(at), literalCount);
    else literals = at;
    return after;
  }
  const width = 6 + 4 * max(format, 1);
  literalCount = lowest(header >> 4, width);
  at += (2 * width + 4) >> 3;
  const after = at + lowest(header >> (4 + width), width);
  if (literalCount > MAX_BLOCK || after > end) return 0;
  if (kind === 2 ? !(at = readHuffmanTable(space, at, after)) : codeBits === 0) return 0;
  const table = space + HUFFMAN_TABLE;
  const isSound = format
    ? decodeFourStreams(table, at, after, literals, literalCount)
    : decodeRest(table, at, streamBits(at, after), literals, literals + literalCount);
  return isSound ? after : 0;
}
