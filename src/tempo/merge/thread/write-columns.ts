import type { Arena } from '../../../parquet/arena.js';
import { partsOf } from '../../../parquet/gather/column-rows.js';
import type { PlainColumn, UnitCounts } from '../../../parquet/gather/gather.js';
import type { Pieces } from '../../../parquet/gather/pieces.js';
import { SiblingGatherer } from '../../../parquet/gather/sibling-gatherer.js';
import type { PageCursor } from '../../../parquet/read/slice-levels.js';
import type { EncodedChunk } from '../../../parquet/write/chunk-writer.js';
import { PageCompressor } from '../../../parquet/write/page-compressor.js';
import { type Compression, encodeTraceColumn, wantsDictionary } from '../../block/column-style.js';
import { Depth, type Layout } from '../../block/layout.js';
import { addSizes, singleUnits } from '../combine/sizes.js';
import { columnOfSlice, type Slice } from './slices.js';

/** Some columns of an output row group that share their pieces. */
export interface ColumnsRequest {
  slices: Slice[];
  rows: number;
  /** How many of the rows go into each output block, in order. */
  partRows: number[];
  pieces: Pieces;
  columns: { position: number; derived?: PlainColumn; alsoExpect?: UnitCounts }[];
  compression: Compression;
  /** The rows whose size the caller must know. */
  measuredRows: number[];
}

export interface WrittenColumn {
  position: number;
  /** By part. */
  chunks: EncodedChunk[];
  /** By slice. */
  cursors: (PageCursor | undefined)[];
}

export interface WrittenColumns {
  columns: WrittenColumn[];
  /** What these columns add to Tempo's estimate of each measured row. */
  rowSizes: Float64Array;
}

export function writeColumns(arena: Arena, layout: Layout, request: ColumnsRequest): WrittenColumns {
  const gatherer = new SiblingGatherer(arena, request.pieces);
  const compressor = new PageCompressor();
  const measured = singleUnits(Depth.TRACE, request.measuredRows, request.rows);
  const written: WrittenColumns = { columns: [], rowSizes: new Float64Array(request.measuredRows.length) };
  for (const { position, derived, alsoExpect } of request.columns) {
    const leaf = layout.columns[position];
    const sources = [...request.slices.map((slice) => columnOfSlice(slice, leaf)), ...(derived ? [derived] : [])];
    const asDictionary = wantsDictionary(leaf, request.compression);
    const column = gatherer.gather({ leaf, sources, asDictionary, alsoExpect });
    if (request.measuredRows.length > 0) addSizes(arena, column, measured, written.rowSizes);
    const chunks: EncodedChunk[] = [];
    for (const part of partsOf(arena, column, request.partRows)) {
      chunks.push(encodeTraceColumn(arena, leaf, part, request.compression, compressor));
    }
    written.columns.push({ position, chunks, cursors: column.cursors });
  }
  return written;
}
