import { type PieceList, type Pieces, PLANNED_WORDS } from '../../../parquet/gather/pieces.js';
import type { Address } from '../../../parquet/kernels.js';
import type { Depth } from '../../block/layout.js';
import type { GroupInput } from '../combine/copies.js';

/** The pieces of a row group's combined traces. Those of trace t go from `starts[t]` to `starts[t + 1]`. */
export interface CombinedPieces extends PieceList {
  rows: number[];
  starts: number[];
}

/** Puts a piece for the first copy of each other row between those of the combined traces. Clears the arena. */
export function withOtherRows(
  { arena, rowPlan, shapes }: GroupInput,
  depth: Depth,
  combined: CombinedPieces,
  extraUnits: number[],
): Pieces {
  const { kernels, words } = arena;
  const sourceUnits = [...shapes.map((shape) => shape.firstUnits[depth].at(-1)!), ...extraUnits];
  const most = rowPlan.rows + combined.sources.length;
  arena.clear();
  const [table, sources, order] = [PLANNED_WORDS, 1, 1].map((width) => arena.keep(most * width * 4));
  const firstUnits = Int32Array.from(shapes, (shape) => arena.borrowCopy(shape.firstUnits[depth]));
  const [copyStarts, copyRanges, copyRows, unitsBySlice] = [
    rowPlan.copyStarts,
    rowPlan.copyRanges,
    rowPlan.copyRows,
    firstUnits,
  ].map((array): Address => arena.borrowCopy(array));
  const [ownTable, ownSources] = [combined.table, combined.sources].map(
    (list) => arena.borrowCopy(new Int32Array(list)) / 4,
  );

  let [count, firstRow] = [0, 0];
  for (let trace = 0; trace <= combined.rows.length; trace++) {
    const endRow = combined.rows[trace] ?? rowPlan.rows;
    count = kernels.planRows(copyStarts, copyRanges, copyRows, unitsBySlice, firstRow, endRow, table, sources, count);
    firstRow = endRow + 1;
    const start = combined.starts[trace];
    const end = combined.starts[trace + 1] ?? start;
    words.copyWithin(
      table / 4 + count * PLANNED_WORDS,
      ownTable + start * PLANNED_WORDS,
      ownTable + end * PLANNED_WORDS,
    );
    words.copyWithin(sources / 4 + count, ownSources + start, ownSources + end);
    count += end - start;
  }

  const starts = arena.keep((sourceUnits.length + 1) * 4);
  kernels.orderPieces(table, sources, count, sourceUnits.length, starts, order);
  const copyOf = (address: Address, length: number): Int32Array => arena.wordsAt(address, length).slice();
  return {
    depth,
    table: copyOf(table, count * PLANNED_WORDS),
    order: copyOf(order, count),
    sourceStarts: copyOf(starts, sourceUnits.length + 1),
    sourceUnits,
  };
}
