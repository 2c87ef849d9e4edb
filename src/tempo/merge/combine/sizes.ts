// Tempo's estimate of a trace's size, to which max_bytes_per_trace applies: a byte array counts its length plus
// one, and every other entry, null or not, counts two.

import type { Arena } from '../../../parquet/arena.js';
import { PhysicalType } from '../../../parquet/format.js';
import type { Column } from '../../../parquet/gather/gather.js';
import {
  locateEntries,
  locateValues,
  type Pieces,
  PiecesBuilder,
  PieceWord,
  placePieces,
} from '../../../parquet/gather/pieces.js';
import { range } from '../../../support/range.js';
import { Depth } from '../../block/layout.js';
import type { Copies } from './copies.js';

/** Pieces that are one unit each, of a single source. `units` must ascend. */
export function singleUnits(depth: Depth, units: number[], totalUnits: number): Pieces {
  const pieces = new PiecesBuilder(depth, [totalUnits]);
  for (const unit of units) pieces.add(0, unit, 1, 0);
  return pieces.build();
}

/** Adds what a column contributes to the size of each of some `singleUnits`. */
export function addSizes(arena: Arena, column: Column, units: Pieces, sizes: Float64Array): void {
  const { kernels } = arena;
  const { leaf, dictionary, values } = column;
  const mark = arena.mark();
  const pieces = placePieces(arena, units);
  locateEntries(arena, pieces, 0, column);
  locateValues(arena, pieces, 0, column, leaf.maxDefinition);
  const { address, count } = pieces;
  const words = arena.wordsAt(address, count * PieceWord.TOTAL);
  for (let unit = 0, at = 0; unit < count; unit++, at += PieceWord.TOTAL) {
    sizes[unit] += 2 * words[at + PieceWord.ENTRY_COUNT];
    const valueCount = words[at + PieceWord.VALUE_COUNT];
    if (leaf.type !== PhysicalType.BYTE_ARRAY || valueCount === 0) continue;
    const first = words[at + PieceWord.FIRST_VALUE];
    const length = dictionary
      ? kernels.totalLength(dictionary.references, values + first * 4, valueCount)
      : kernels.totalLength(values + first * 8, 0, valueCount);
    sizes[unit] += length - valueCount;
  }
  arena.release(mark);
}

/** `sizes[depth][unit]` is the size of the unit's own columns, without those of the lists below it. */
export function measureUnits(copies: Copies): Float64Array[] {
  const { arena, layout } = copies.group;
  const counts = Object.values(Depth).map((depth) => copies.unitCount(depth));
  const units = Object.values(Depth).map((depth) => singleUnits(depth, range(0, counts[depth]), counts[depth]));
  const sizes = counts.map((count) => new Float64Array(count));
  for (const leaf of layout.columns) {
    addSizes(arena, copies.gatherAlone(leaf.name), units[leaf.depth], sizes[leaf.depth]);
  }
  return sizes;
}
