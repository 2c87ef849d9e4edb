import { copyForward, copyOverlapping } from '../copies';
import { accuracy, bitsAt, buildTable, lowest, readCounts, stateAt, streamBits, symbolCount } from './fse';
import { literalCount, literals } from './literals';
import { CONSTANTS, COUNTS, SEQUENCE_TABLES, WEIGHTS } from './space';

const LITERAL_LENGTHS: u32 = 0;
const OFFSETS: u32 = 1;
const MATCH_LENGTHS: u32 = 2;

/** A byte for each table: its accuracy plus one, or zero if the frame has not had it. */
let accuracies: u32 = 0;
let lastOffset: u32 = 0;
let secondOffset: u32 = 0;
let thirdOffset: u32 = 0;

export function forgetSequences(): void {
  accuracies = 0;
  lastOffset = 1;
  secondOffset = 4;
  thirdOffset = 8;
}

function tableOf(space: usize, kind: u32): usize {
  return space + SEQUENCE_TABLES + kind * 4096;
}

function accuracyOf(kind: u32): u32 {
  return ((accuracies >> (8 * kind)) & 255) - 1;
}

/** Each code stands for the values that follow those of the code before it. */
function replaceCodes(space: usize, kind: u32, codes: u32, log: u32): void {
  const extraBits = space + CONSTANTS + kind * 128 + 64;
  const leastValues = space + WEIGHTS;
  for (let code: u32 = 0, value: u32 = kind === MATCH_LENGTHS ? 3 : kind; code < codes; code++) {
    store<u32>(leastValues + code * 4, value);
    value += u32(1) << load<u8>(extraBits + code);
  }
  for (let number: u32 = 0; number < u32(1) << log; number++) {
    const state = stateAt(tableOf(space, kind), number);
    state.extraBits = load<u8>(extraBits + state.value);
    state.value = load<u32>(leastValues + state.value * 4);
  }
  accuracies = (accuracies & ~(255 << (8 * kind))) | ((log + 1) << (8 * kind));
}

/** Returns the end of the table's description, or 0. */
function readTable(space: usize, at: usize, end: usize, kind: u32, mode: u32): usize {
  const codes: u32 = kind === LITERAL_LENGTHS ? 36 : kind === OFFSETS ? 32 : 53;
  if (mode === 3) return accuracyOf(kind) === u32.MAX_VALUE ? 0 : at;
  if (mode === 1) {
    if (at >= end || load<u8>(at) >= codes) return 0;
    store<u64>(tableOf(space, kind), load<u8>(at));
    replaceCodes(space, kind, codes, 0);
    return at + 1;
  }
  if (mode === 2 && !(at = readCounts(space, at, end, kind === OFFSETS ? 8 : 9, codes))) return 0;
  for (let code: u32 = 0; mode === 0 && code < codes; code++)
    store<i16>(space + COUNTS + code * 2, load<i8>(space + CONSTANTS + kind * 128 + code));
  const log = mode === 2 ? accuracy : kind === OFFSETS ? 5 : 6;
  buildTable(space, tableOf(space, kind), log, mode === 2 ? symbolCount : codes);
  replaceCodes(space, kind, codes, log);
  return at;
}

/** A value up to three names one of the last offsets. */
function resolveOffset(value: u32, literalLength: u32): u32 {
  const choice = value > 3 ? 4 : value - u32(literalLength > 0);
  if (choice === 0) return lastOffset;
  const offset = choice === 4 ? value - 3 : choice === 1 ? secondOffset : choice === 2 ? thirdOffset : lastOffset - 1;
  if (choice > 1) thirdOffset = secondOffset;
  secondOffset = lastOffset;
  return (lastOffset = offset);
}

function copyLast(source: usize, sourceEnd: usize, target: usize, ceiling: usize): usize {
  if (sourceEnd - source > ceiling - target) return 0;
  memory.copy(target, source, sourceEnd - source);
  return target + sourceEnd - source;
}

function execute(space: usize, at: usize, end: usize, count: u32, floor: usize, target: usize, ceiling: usize): usize {
  let position = streamBits(at, end);
  if (position < 0) return 0;
  let ofLiterals = stateAt(tableOf(space, 0), lowest(bitsAt(at, (position -= accuracyOf(0))), accuracyOf(0)));
  let ofOffset = stateAt(tableOf(space, 1), lowest(bitsAt(at, (position -= accuracyOf(1))), accuracyOf(1)));
  let ofMatch = stateAt(tableOf(space, 2), lowest(bitsAt(at, (position -= accuracyOf(2))), accuracyOf(2)));
  let source = literals;
  const sourceEnd = literals + literalCount;
  for (;;) {
    const offsetValue = ofOffset.value + lowest(bitsAt(at, (position -= ofOffset.extraBits)), ofOffset.extraBits);
    let bits = bitsAt(at, (position -= i32(ofMatch.extraBits) + ofLiterals.extraBits));
    const literalLength = ofLiterals.value + lowest(bits, ofLiterals.extraBits);
    const matchLength = ofMatch.value + lowest(bits >> ofLiterals.extraBits, ofMatch.extraBits);
    const offset = resolveOffset(offsetValue, literalLength);
    if (position < 0 || source + literalLength > sourceEnd || target + literalLength + matchLength > ceiling) return 0;
    copyForward(target, source, literalLength);
    source += literalLength;
    target += literalLength;
    if (offset - 1 >= u32(target - floor)) return 0;
    if (offset >= 16) copyForward(target, target - offset, matchLength);
    else copyOverlapping(target, offset, matchLength);
    target += matchLength;
    if (--count === 0) break;

    bits = bitsAt(at, (position -= i32(ofLiterals.bits) + ofMatch.bits + ofOffset.bits));
    const afterOffset = bits >> ofOffset.bits;
    const afterMatch = afterOffset >> ofMatch.bits;
    ofOffset = stateAt(tableOf(space, OFFSETS), ofOffset.nextBase + lowest(bits, ofOffset.bits));
    ofMatch = stateAt(tableOf(space, MATCH_LENGTHS), ofMatch.nextBase + lowest(afterOffset, ofMatch.bits));
    ofLiterals = stateAt(tableOf(space, LITERAL_LENGTHS), ofLiterals.nextBase + lowest(afterMatch, ofLiterals.bits));
  }
  return position === 0 ? copyLast(source, sourceEnd, target, ceiling) : 0;
}

/** The block's literals must have been read. Returns the end of the output, or 0. */
export function runSequences(space: usize, at: usize, end: usize, floor: usize, target: usize, ceiling: usize): usize {
  let count = u32(load<u8>(at++));
  if (count === 255) {
    count = 0x7f00 + load<u16>(at);
    at += 2;
  } else if (count > 127) {
    count = ((count - 128) << 8) + load<u8>(at++);
  }
  if (count === 0) return at === end ? copyLast(literals, literals + literalCount, target, ceiling) : 0;
  const modes = u32(load<u8>(at++));
  for (let kind = LITERAL_LENGTHS; kind <= MATCH_LENGTHS; kind++)
    if (!(at = readTable(space, at, end, kind, (modes >> (6 - 2 * kind)) & 3))) return 0;
  return execute(space, at, end, count, floor, target, ceiling);
}
