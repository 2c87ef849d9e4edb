import { copyExactly, copyVeryLoosely } from './bytes';
import { lowBits, nthBit, unitBits, valueBits } from './level-scans';

/** A run of units to take from one source. The plan fills the first three fields; src/parquet/gather/pieces.ts agrees. */
@unmanaged
export class Piece {
  firstUnit: u32;
  unitCount: u32;
  /** The repetition level that the piece's first entry has in the output. */
  repetition: u32;
  firstEntry: u32;
  entryCount: u32;
  levels: usize;
  firstValue: u32;
  valueCount: u32;
  firstOutputValue: u32;
}

/** `order` lists piece numbers. */
export function pieceAt(pieces: usize, order: usize, position: u32): Piece {
  return changetype<Piece>(pieces + load<u32>(order + position * 4) * offsetof<Piece>());
}

export function placePieces(planned: usize, count: u32, pieces: usize): void {
  for (let number: u32 = 0; number < count; number++) {
    v128.store(pieces + number * offsetof<Piece>(), v128.load(planned + number * 12));
  }
}

export function locateEntries(
  pieces: usize,
  order: usize,
  pieceCount: u32,
  levels: usize,
  entryCount: u32,
  depth: u32,
): u32 {
  // The scan rests on a window of 32 entries, and knows how many units lie before it.
  let window: u32 = 0;
  let unitsBefore: u32 = 0;
  let starts = unitBits(levels, depth) & lowBits(entryCount);
  let cutUnit = u32.MAX_VALUE;
  let cutEntry: u32 = 0;
  let entriesTaken: u32 = 0;

  for (let edge: u32 = 0; edge < pieceCount * 2; edge++) {
    const piece = pieceAt(pieces, order, edge >> 1);
    const isEnd = edge & 1;
    const unit = piece.firstUnit + (isEnd ? piece.unitCount : 0);
    if (unit !== cutUnit) {
      while (unitsBefore + popcnt(starts) <= unit && window + 32 < entryCount) {
        unitsBefore += popcnt(starts);
        window += 32;
        starts = unitBits(levels + window, depth) & lowBits(entryCount - window);
      }
      cutUnit = unit;
      cutEntry = unit - unitsBefore < popcnt(starts) ? window + nthBit(starts, unit - unitsBefore) : entryCount;
    }
    if (isEnd) {
      piece.entryCount = cutEntry - piece.firstEntry;
      entriesTaken += piece.entryCount;
    } else {
      piece.firstEntry = cutEntry;
    }
  }
  return entriesTaken;
}

/** For every 32 entries, `ranks` has the number of values before them, and then their `valueBits`. */
function valuesBefore(ranks: usize, entry: u32): u32 {
  const rank = ranks + (entry >> 5) * 8;
  return load<u32>(rank) + popcnt(load<u32>(rank, 4) & ((1 << (entry & 31)) - 1));
}

export function locateValues(
  pieces: usize,
  order: usize,
  pieceCount: u32,
  levels: usize,
  entryCount: u32,
  maxDefinition: u32,
  ranks: usize,
): void {
  for (let done: u32 = 0, values: u32 = 0, rank = ranks; done <= entryCount; done += 32, rank += 8) {
    const bits = valueBits(levels + done, maxDefinition);
    store<u32>(rank, values);
    store<u32>(rank, bits, 4);
    values += popcnt(bits);
  }
  for (let position: u32 = 0; position < pieceCount; position++) {
    const piece = pieceAt(pieces, order, position);
    const firstEntry = piece.firstEntry;
    const firstValue = valuesBefore(ranks, firstEntry);
    piece.levels = levels + firstEntry;
    piece.firstValue = firstValue;
    piece.valueCount = valuesBefore(ranks, firstEntry + piece.entryCount) - firstValue;
  }
}

export function gatherLevels(pieces: usize, pieceCount: u32, target: usize): u32 {
  let values: u32 = 0;
  for (let number: u32 = 0; number < pieceCount; number++) {
    const piece = changetype<Piece>(pieces + number * offsetof<Piece>());
    const levels = piece.levels;
    const entryCount = piece.entryCount;
    copyVeryLoosely(target, levels, entryCount);
    store<u8>(target, (piece.repetition << 4) | (load<u8>(levels) & 15));
    target += entryCount;
    piece.firstOutputValue = values;
    values += piece.valueCount;
  }
  return values;
}

export function scatterValues(pieces: usize, order: usize, count: u32, source: usize, width: u32, target: usize): void {
  for (let position: u32 = 0; position < count; position++) {
    const piece = pieceAt(pieces, order, position);
    copyExactly(target + piece.firstOutputValue * width, source + piece.firstValue * width, piece.valueCount * width);
  }
}
