// The columns of a combined trace that are computed afresh instead of copied.

import type { Arena } from '../../../parquet/arena.js';
import type { PlainColumn } from '../../../parquet/gather/gather.js';
import { firstValues } from '../../../parquet/gather/units.js';
import { Depth, RESOURCE, SPAN } from '../../block/layout.js';
import { numberSpans, STATUS_ERROR } from '../../block/span-tree.js';
import { type Arrangement, pick } from './arrange.js';
import { type Copies, copyStrings, type StringColumn } from './copies.js';
import type { SpanTable } from './span-table.js';
import type { TraceFields } from './trace-fields.js';

/** By column name. Those that a format lacks are ignored. */
export type DerivedColumns = Record<string, PlainColumn>;

function plainNumbers(levels: Uint8Array, numbers: Int32Array | BigUint64Array): PlainColumn {
  return { levels, values: new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength) };
}

function plainStrings(levels: Uint8Array, strings: Uint8Array[]): PlainColumn {
  const values = new Uint8Array(strings.reduce((sum, string) => sum + 4 + string.length, 0));
  const view = new DataView(values.buffer);
  let at = 0;
  for (const string of strings) {
    view.setUint32(at, string.length, true);
    values.set(string, at + 4);
    at += 4 + string.length;
  }
  return { levels, values };
}

function traceColumns({ starts, ends, rootServices, rootSpanNames }: TraceFields): DerivedColumns {
  const levels = new Uint8Array(starts.length);
  const durations = ends.map((end, trace) => end - starts[trace]);
  return {
    StartTimeUnixNano: plainNumbers(levels, starts),
    EndTimeUnixNano: plainNumbers(levels, ends),
    DurationNano: plainNumbers(levels, durations),
    RootServiceName: plainStrings(levels, rootServices),
    RootSpanName: plainStrings(levels, rootSpanNames),
  };
}

function treeColumns(arena: Arena, { spans, traceStarts, repetitions }: Arrangement, table: SpanTable): DerivedColumns {
  const [ids, parentIds, kinds] = [table.ids, table.parentIds, table.kinds].map((values) => pick(values, spans));
  arena.clear();
  const trees = numberSpans(arena, { ids, parentIds, kinds, idCount: table.idCount }, traceStarts);
  const levels = repetitions.map((repetition) => (repetition << 4) | Depth.SPAN);
  return {
    [`${SPAN}ParentID`]: plainNumbers(levels, trees.parentLefts),
    [`${SPAN}NestedSetLeft`]: plainNumbers(levels, trees.lefts),
    [`${SPAN}NestedSetRight`]: plainNumbers(levels, trees.rights),
    [`${SPAN}ChildCount`]: plainNumbers(levels, trees.childCounts),
  };
}

function scopeColumns({ repetitions }: Arrangement): DerivedColumns {
  const levels: number[] = [];
  const counts: number[] = [];
  for (const repetition of repetitions) {
    if (repetition === Depth.SPAN) {
      counts[counts.length - 1]++;
    } else {
      levels.push((repetition << 4) | Depth.SCOPE);
      counts.push(1);
    }
  }
  return { 'rs.ss.SpanCount': plainNumbers(new Uint8Array(levels), new Int32Array(counts)) };
}

/** `numbers` has an element for each unit. A row with no resources has a unit, but no service name. */
function readServices(copies: Copies): StringColumn {
  const { arena } = copies.group;
  const column = copies.gatherAlone(`${RESOURCE}ServiceName`);
  const { numbers, strings } = copyStrings(arena, column);
  return { numbers: pick(numbers, firstValues(arena, column, Depth.RESOURCE, column.leaf.maxDefinition)), strings };
}

function serviceColumns(arrangement: Arrangement, services: StringColumn, { statusCodes }: SpanTable): DerivedColumns {
  const { traceStarts, spans, resources } = arrangement;
  const [spanCounts, errorCounts] = [new Int32Array(services.strings.length), new Int32Array(services.strings.length)];
  const stats = { levels: [] as number[], names: [] as Uint8Array[], spans: [] as number[], errors: [] as number[] };
  for (let trace = 0; trace + 1 < traceStarts.length; trace++) {
    const present: number[] = [];
    for (let position = traceStarts[trace]; position < traceStarts[trace + 1]; position++) {
      const service = services.numbers[resources[position]];
      if (spanCounts[service]++ === 0) present.push(service);
      if (statusCodes[spans[position]] === STATUS_ERROR) errorCounts[service]++;
    }
    present.sort((first, second) => Buffer.compare(services.strings[first], services.strings[second]));
    present.forEach((service, index) => {
      stats.levels.push(index === 0 ? 0x01 : 0x11);
      stats.names.push(services.strings[service]);
      stats.spans.push(spanCounts[service]);
      stats.errors.push(errorCounts[service]);
      spanCounts[service] = errorCounts[service] = 0;
    });
  }
  const levels = new Uint8Array(stats.levels);
  const names = plainStrings(levels, stats.names);
  return {
    'ServiceStats.key': names,
    'ServiceStats.ServiceName': names,
    'ServiceStats.SpanCount': plainNumbers(levels, new Int32Array(stats.spans)),
    'ServiceStats.ErrorCount': plainNumbers(levels, new Int32Array(stats.errors)),
  };
}

export function deriveColumns(
  copies: Copies,
  table: SpanTable,
  arrangement: Arrangement,
  fields: TraceFields,
): DerivedColumns {
  const all = {
    ...traceColumns(fields),
    ...serviceColumns(arrangement, readServices(copies), table),
    ...scopeColumns(arrangement),
    ...treeColumns(copies.group.arena, arrangement, table),
  };
  return Object.fromEntries(Object.entries(all).filter(([name]) => copies.group.layout.has(name)));
}
