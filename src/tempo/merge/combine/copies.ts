import type { Arena } from '../../../parquet/arena.js';
import { PhysicalType } from '../../../parquet/format.js';
import { type Column, gatherColumn } from '../../../parquet/gather/gather.js';
import { type Pieces, PiecesBuilder, placePieces } from '../../../parquet/gather/pieces.js';
import { range } from '../../../support/range.js';
import { Depth, type Layout, type TraceColumn } from '../../block/layout.js';
import type { RowPlan } from '../rows/row-merger.js';
import { columnOfSlice, type Shape, type Slice } from '../thread/slices.js';

/** All that is known of an output row group before its traces are combined. */
export interface GroupInput {
  arena: Arena;
  layout: Layout;
  slices: Slice[];
  shapes: Shape[];
  rowPlan: RowPlan;
}

/** A column of strings, copied out of the arena. Value n is `strings[numbers[n]]`. */
export interface StringColumn {
  numbers: Int32Array;
  strings: Uint8Array[];
}

export function copyStrings(arena: Arena, { values, valueCount, dictionary }: Column): StringColumn {
  return { numbers: arena.wordsAt(values, valueCount).slice(), strings: dictionary!.copyStrings() };
}

/**
 * Every copy of some traces, as columns: trace after trace, and within a trace in input order. Traces, copies and
 * units are all numbered from zero within the set.
 */
export class Copies {
  readonly traceCount: number;
  readonly copyCount: number;
  /** Trace t has the copies from `copyStarts[t]` to `copyStarts[t + 1]`. */
  readonly copyStarts: Int32Array;
  /** `firstUnits[depth][copy]` is the copy's first unit. One more entry gives the total. */
  readonly firstUnits: Int32Array[];
  private readonly planCopies: number[] = [];
  private readonly usedSlices: number[];
  private readonly pieces: Pieces;

  /** `rows` are the traces' rows in the output row group, ascending. */
  constructor(
    readonly group: GroupInput,
    readonly rows: number[],
  ) {
    const { copyStarts, copyRanges } = group.rowPlan;
    this.traceCount = rows.length;
    this.copyStarts = new Int32Array(rows.length + 1);
    rows.forEach((row, trace) => {
      for (let copy = copyStarts[row]; copy < copyStarts[row + 1]; copy++) this.planCopies.push(copy);
      this.copyStarts[trace + 1] = this.planCopies.length;
    });
    this.copyCount = this.planCopies.length;
    this.firstUnits = Object.values(Depth).map((depth) => this.countUnits(depth));
    this.usedSlices = [...new Set(this.planCopies.map((copy) => copyRanges[copy]))];
    this.pieces = this.buildPieces();
  }

  sliceOf(copy: number): number {
    return this.group.rowPlan.copyRanges[this.planCopies[copy]];
  }

  /** The number that one of a copy's units has in the copy's slice. */
  unitInSlice(copy: number, depth: Depth, unit: number): number {
    const firstInSlice = this.group.shapes[this.sliceOf(copy)].firstUnits[depth][this.rowInSlice(copy)];
    return firstInSlice + unit - this.firstUnits[depth][copy];
  }

  unitCount(depth: Depth): number {
    return this.firstUnits[depth][this.copyCount];
  }

  /** Adds the column to whatever the arena holds. */
  gather(leaf: TraceColumn, asDictionary: boolean): Column {
    const { arena, slices, shapes } = this.group;
    const sources = this.usedSlices.map((slice) => columnOfSlice(slices[slice], leaf));
    const deepUnits = this.usedSlices.map((slice) => shapes[slice].firstUnits[leaf.depth].at(-1)!);
    const pieces = placePieces(arena, this.pieces);
    return gatherColumn(arena, {
      leaf,
      sources,
      pieces,
      asDictionary,
      alsoExpect: { depth: leaf.depth, sourceUnits: deepUnits },
    });
  }

  /** Clears the arena first. Strings come as numbers in a dictionary, so equal values have equal bytes. */
  gatherAlone(name: string): Column {
    const leaf = this.group.layout.column(name);
    this.group.arena.clear();
    return this.gather(leaf, leaf.type === PhysicalType.BYTE_ARRAY);
  }

  copiesOf(trace: number): number[] {
    return range(this.copyStarts[trace], this.copyStarts[trace + 1]);
  }

  private rowInSlice(copy: number): number {
    return this.group.rowPlan.copyRows[this.planCopies[copy]];
  }

  private countUnits(depth: Depth): Int32Array {
    const firstUnits = new Int32Array(this.copyCount + 1);
    for (let copy = 0; copy < this.copyCount; copy++) {
      const inSlice = this.group.shapes[this.sliceOf(copy)].firstUnits[depth];
      const row = this.rowInSlice(copy);
      firstUnits[copy + 1] = firstUnits[copy] + inSlice[row + 1] - inSlice[row];
    }
    return firstUnits;
  }

  private buildPieces(): Pieces {
    const { slices } = this.group;
    const sourceOf = new Map(this.usedSlices.map((slice, source) => [slice, source]));
    const rowCounts = this.usedSlices.map((slice) => slices[slice].endRow - slices[slice].firstRow);
    const pieces = new PiecesBuilder(Depth.TRACE, rowCounts);
    for (let copy = 0; copy < this.copyCount; copy++) {
      pieces.extend(sourceOf.get(this.sliceOf(copy))!, this.rowInSlice(copy), 1, 0);
    }
    return pieces.build();
  }
}
