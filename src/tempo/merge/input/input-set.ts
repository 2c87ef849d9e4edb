import { PhysicalType } from '../../../parquet/format.js';
import { chunkOf, type RowGroup } from '../../../parquet/read/footer-reader.js';
import { largestDictionaryIn } from '../../../parquet/read/spilled-dictionary.js';
import { ScratchError } from '../../../support/scratch-file.js';
import { settleAll } from '../../../support/settle.js';
import type { Job } from '../job.js';
import type { RowRange } from '../rows/row-merger.js';
import type { Slice } from '../thread/slices.js';
import type { WrittenColumn } from '../thread/write-columns.js';
import type { OpenBlock } from './open-block.js';

/** A row group that is being read. */
type Reading = Omit<Slice, 'firstRow' | 'endRow'>;

export interface RowsUnderway {
  ranges: RowRange[];
  /** Those that are done. */
  columns: WrittenColumn[];
}

/** A column that is not done keeps its older cursor. Reading from there is right, but loads every page in between. */
function cursorsAfter(reading: Reading, columns: WrittenColumn[], slice: number): Slice['cursors'] {
  const cursors = { ...reading.cursors };
  columns.forEach((column) => (cursors[column.position] = column.cursors[slice]));
  return cursors;
}

/** Keeps the row groups that a merge is at loaded, and remembers where each of their columns left off. */
export class InputSet {
  private readonly readings = new Map<RowGroup, Reading>();

  constructor(
    private readonly job: Job,
    private readonly blocks: OpenBlock[],
  ) {}

  /** The ranges come next or, with `before`, after those that are being written. */
  load(ranges: RowRange[], before?: RowsUnderway): Promise<Slice[]> {
    const slices = ranges.map(async ({ input, rowGroup: number, firstRow, endRow }) => {
      const rowGroup = this.blocks[input].rowGroups[number];
      if (!this.readings.has(rowGroup)) this.readings.set(rowGroup, await this.begin(input, rowGroup));
      const slice = { ...this.readings.get(rowGroup)!, firstRow, endRow };
      const earlier = before?.ranges.findIndex((range) => range.input === input && range.rowGroup === number) ?? -1;
      return earlier < 0 ? slice : { ...slice, cursors: cursorsAfter(slice, before!.columns, earlier) };
    });
    return settleAll(slices);
  }

  prefetchAfter(ranges: RowRange[]): void {
    this.blocks.forEach((block, input) =>
      prefetchNext(
        block,
        ranges.filter((range) => range.input === input),
      ),
    );
  }

  /** Moves past the ranges, once their columns have been written. */
  advance({ ranges, columns }: RowsUnderway): void {
    ranges.forEach(({ input, rowGroup: number, endRow }, slice) => {
      const { data, rowGroups } = this.blocks[input];
      const reading = this.readings.get(rowGroups[number])!;
      reading.cursors = cursorsAfter(reading, columns, slice);
      if (endRow < reading.rowGroup.rows) return;
      this.readings.delete(reading.rowGroup);
      for (const descriptor of Object.values(reading.spills)) this.job.spool.closeScratch(descriptor);
      data.releaseBefore(rowGroups[number + 1]?.start ?? Infinity);
    });
  }

  private async begin(input: number, rowGroup: RowGroup): Promise<Reading> {
    const { data, layout } = this.blocks[input];
    const reading: Reading = {
      input,
      rowGroup,
      view: await data.load(rowGroup.start, rowGroup.end),
      cursors: {},
      spills: {},
    };
    const largest = largestDictionaryIn(this.job.budget.arenaBytes);
    for (const { type, position } of layout.columns) {
      const mayNeedSpill = type === PhysicalType.BYTE_ARRAY && chunkOf(rowGroup, position).uncompressedBytes > largest;
      if (mayNeedSpill) await this.spillDictionary(reading, position);
    }
    return reading;
  }

  private async spillDictionary({ input, rowGroup, view, spills }: Reading, position: number): Promise<void> {
    const { spool } = this.job;
    const descriptor = spool.openScratch();
    const request = { schema: this.blocks[input].layout.key, input, rowGroup, view, position, descriptor };
    const isSpilled = await this.job.run('spillDictionary', request).catch((error: Error) => {
      throw /^(ENOSPC|EDQUOT)/.test(error.message) ? new ScratchError(spool.scratchDir, error) : error;
    });
    if (isSpilled) spills[position] = descriptor;
    else spool.closeScratch(descriptor);
  }
}

/** Fetches the row groups that the next output row group will need, if it takes about as many rows as this one. */
function prefetchNext({ data, rowGroups }: OpenBlock, ranges: RowRange[]): void {
  const last = ranges.at(-1);
  if (!last) return;
  const taken = ranges.reduce((sum, range) => sum + range.endRow - range.firstRow, 0);
  let rowsAtHand = rowGroups[last.rowGroup].rows - last.endRow;
  for (let next = last.rowGroup + 1; next < rowGroups.length && rowsAtHand < taken * 1.25; next++) {
    data.prefetch(rowGroups[next].start, rowGroups[next].end);
    rowsAtHand += rowGroups[next].rows;
  }
}
