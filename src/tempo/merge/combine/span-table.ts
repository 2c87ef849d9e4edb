import type { Arena } from '../../../parquet/arena.js';
import { MalformedError } from '../../../parquet/errors.js';
import { Dictionary } from '../../../parquet/gather/dictionary.js';
import type { Column } from '../../../parquet/gather/gather.js';
import { unitsOfValues } from '../../../parquet/gather/units.js';
import { Depth, SPAN } from '../../block/layout.js';
import { SHAPE_COLUMN } from '../thread/slices.js';
import type { Copies } from './copies.js';

const NO_PARENT = -1;

/** The spans of a set of copies. Each array has an element for each span. */
export interface SpanTable {
  /** The span's unit at each depth. */
  copies: Int32Array;
  resources: Int32Array;
  scopes: Int32Array;
  units: Int32Array;
  kinds: Int32Array;
  statusCodes: Int32Array;
  /** Span ids and parent ids share one numbering, below `idCount`. */
  ids: Int32Array;
  parentIds: Int32Array;
  idCount: number;
}

export function expectValuePerSpan(name: string, valueCount: number, spanCount: number): void {
  if (valueCount !== spanCount) {
    throw new MalformedError(`column ${name}: it has ${valueCount} values for ${spanCount} spans`);
  }
}

/** OTLP's enumerations are 32-bit numbers, which Tempo stores in 64. */
function enumerationOf(arena: Arena, { values, valueCount }: Column): Int32Array {
  const words = arena.wordsAt(values, valueCount * 2);
  const numbers = new Int32Array(valueCount);
  for (let value = 0; value < valueCount; value++) numbers[value] = words[value * 2];
  return numbers;
}

function numberValues(arena: Arena, dictionary: Dictionary, column: Column): Int32Array {
  const numbers = arena.borrow(column.valueCount * 4);
  dictionary.fill((address) => arena.kernels.internAll(address, column.values, column.valueCount, numbers));
  return arena.wordsAt(numbers, column.valueCount).slice();
}

function numberIds(
  arena: Arena,
  idColumn: Column,
  parentColumn: Column,
): Pick<SpanTable, 'ids' | 'parentIds' | 'idCount'> {
  const dictionary = new Dictionary(arena, idColumn.valueCount + parentColumn.valueCount);
  const ids = numberValues(arena, dictionary, idColumn);
  const parentIds = numberValues(arena, dictionary, parentColumn);
  for (let span = 0; span < parentIds.length; span++) {
    if (dictionary.lengthOf(parentIds[span]) === 0) parentIds[span] = NO_PARENT;
  }
  return { ids, parentIds, idCount: dictionary.size };
}

export function readSpanTable(set: Copies): SpanTable {
  const { arena, layout } = set.group;
  const kindColumn = set.gatherAlone(SHAPE_COLUMN);
  const kinds = enumerationOf(arena, kindColumn);
  const [copies, resources, scopes, units] = Object.values(Depth).map((depth) =>
    unitsOfValues(arena, kindColumn, depth, Depth.SPAN),
  );

  function gather(name: string): Column {
    const column = set.gather(layout.column(SPAN + name), false);
    expectValuePerSpan(SPAN + name, column.valueCount, kinds.length);
    return column;
  }
  arena.clear();
  const statusCodes = enumerationOf(arena, gather('StatusCode'));
  arena.clear();
  const ids = numberIds(arena, gather('SpanID'), gather('ParentSpanID'));
  return { copies, resources, scopes, units, kinds, statusCodes, ...ids };
}
