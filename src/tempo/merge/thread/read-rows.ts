import type { Arena } from '../../../parquet/arena.js';
import { MalformedError, reading } from '../../../parquet/errors.js';
import type { RowGroup } from '../../../parquet/read/footer-reader.js';
import { loadSlice } from '../../../parquet/read/slice-levels.js';
import { decodeValues } from '../../../parquet/read/slice-values.js';
import { spillDictionary } from '../../../parquet/read/spilled-dictionary.js';
import { type Layout, TRACE_ID } from '../../block/layout.js';
import { TRACE_ID_BYTES } from '../../block/trace-ids.js';
import type { FileView } from '../input/file-view.js';
import { columnOfSlice, wholeRowGroup } from './slices.js';

export interface RowGroupRequest {
  rowGroup: RowGroup;
  view: FileView;
}

export interface SpillRequest extends RowGroupRequest {
  input: number;
  position: number;
  descriptor: number;
}

export function readTraceIds(arena: Arena, layout: Layout, { rowGroup, view }: RowGroupRequest): Uint8Array {
  const column = layout.column(TRACE_ID);
  return reading(0, column.name, () => {
    const loaded = loadSlice(arena, column, columnOfSlice(wholeRowGroup(rowGroup, view), column));
    const { values, valueCount } = decodeValues(arena, column.type, loaded);
    const references = arena.wordsAt(values, valueCount * 2);
    for (let row = 0; row < valueCount; row++) {
      if (references[row * 2 + 1] !== TRACE_ID_BYTES) throw new MalformedError('a trace id is not 16 bytes long');
    }
    const ids = arena.borrow(valueCount * TRACE_ID_BYTES);
    return arena.bytes.slice(ids, arena.kernels.concatenate(values, valueCount, ids));
  });
}

export function spillColumnDictionary(arena: Arena, layout: Layout, request: SpillRequest): boolean {
  const { input, rowGroup, view, position, descriptor } = request;
  const column = layout.columns[position];
  return reading(input, column.name, () =>
    spillDictionary(arena, columnOfSlice(wholeRowGroup(rowGroup, view), column), descriptor),
  );
}
