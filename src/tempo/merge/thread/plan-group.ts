import type { Arena } from '../../../parquet/arena.js';
import { PieceList, type Pieces } from '../../../parquet/gather/pieces.js';
import { Depth, type Layout } from '../../block/layout.js';
import { type CombinedTraces, combineTraces, type RowDrop, type SizeLimit } from '../combine/combine.js';
import type { GroupInput } from '../combine/copies.js';
import type { DerivedColumns } from '../combine/derived.js';
import type { RowPlan } from '../rows/row-merger.js';
import { withOtherRows } from './row-pieces.js';
import { readShape, type Shape, type Slice } from './slices.js';

export interface PlanRequest {
  slices: Slice[];
  rowPlan: RowPlan;
  limit: SizeLimit;
}

/** How to make every column of an output row group. */
export interface GroupPlan {
  /** By depth. The sources are the slices. */
  copiedPieces: Pieces[];
  /** Whole rows, for the columns in `derived`, which is one more source after the slices. */
  derivedPieces?: Pieces;
  derived: DerivedColumns;
  combinedRows: number[];
  spansIn: number;
  duplicateSpans: number;
  drops: RowDrop[];
}

/** Adds the pieces of one combined trace. */
type AddTrace = (pieces: PieceList, depth: Depth, trace: number) => void;

/** The copy that a unit of a trace belongs to. */
function copyOfUnit({ copies }: CombinedTraces, depth: Depth, trace: number, unit: number): number {
  let copy = copies.copyStarts[trace];
  while (copies.firstUnits[depth][copy + 1] <= unit) copy++;
  return copy;
}

function copiedTraces(combined: CombinedTraces): AddTrace {
  const { copies, table, arrangement } = combined;
  const { traceStarts, spans, resources, scopes, repetitions } = arrangement;
  return (pieces, depth, trace) => {
    for (let position = traceStarts[trace]; position < traceStarts[trace + 1]; position++) {
      const repetition = repetitions[position];
      if (repetition > depth) continue;
      let unit = copies.copyStarts[trace];
      if (depth === Depth.RESOURCE) unit = resources[position];
      else if (depth === Depth.SCOPE) unit = scopes[position];
      else if (depth === Depth.SPAN) unit = table.units[spans[position]];
      const copy = copyOfUnit(combined, depth, trace, unit);
      const [slice, unitInSlice] = [copies.sliceOf(copy), copies.unitInSlice(copy, depth, unit)];
      const continuesScope =
        repetition === Depth.SPAN && table.scopes[spans[position]] === table.scopes[spans[position - 1]];
      if (continuesScope) pieces.extend(slice, unitInSlice, 1, repetition);
      else pieces.add(slice, unitInSlice, 1, repetition);
    }
  };
}

function buildPieces(
  group: GroupInput,
  depth: Depth,
  extraUnits: number[],
  combinedRows: number[],
  addTrace?: AddTrace,
): Pieces {
  const pieces = Object.assign(new PieceList(), { rows: combinedRows, starts: [0] });
  for (let trace = 0; trace < combinedRows.length; trace++) {
    addTrace!(pieces, depth, trace);
    pieces.starts.push(pieces.sources.length);
  }
  return withOtherRows(group, depth, pieces, extraUnits);
}

function buildDerivedPieces(group: GroupInput, combinedRows: number[]): Pieces {
  return buildPieces(group, Depth.TRACE, [combinedRows.length], combinedRows, (pieces, _, trace) =>
    pieces.add(group.slices.length, trace, 1, Depth.TRACE),
  );
}

export function planGroup(arena: Arena, layout: Layout, { slices, rowPlan, limit }: PlanRequest): GroupPlan {
  const shapes: Shape[] = [];
  for (const slice of slices) shapes.push(readShape(arena, layout, slice));
  const group = { arena, layout, slices, shapes, rowPlan };
  const { combined, duplicateSpans, drops } = combineTraces(group, limit);
  const combinedRows = combined?.copies.rows ?? [];
  const depths = Object.values(Depth);
  return {
    copiedPieces: depths.map((depth) =>
      buildPieces(group, depth, [], combinedRows, combined && copiedTraces(combined)),
    ),
    derivedPieces: combined && buildDerivedPieces(group, combinedRows),
    derived: combined?.derived ?? {},
    combinedRows,
    spansIn: shapes.reduce((sum, shape) => sum + shape.spans, 0),
    duplicateSpans,
    drops,
  };
}
