import { range } from '../../../support/range.js';
import { type Arrangement, arrange } from './arrange.js';
import { Copies, type GroupInput } from './copies.js';
import { deriveColumns, type DerivedColumns } from './derived.js';
import { DuplicateFinder } from './duplicates.js';
import { findEqualUnits } from './identity.js';
import { spansWithinLimit } from './size-limit.js';
import { measureUnits } from './sizes.js';
import { readSpanTable, type SpanTable } from './span-table.js';
import { combineTraceFields } from './trace-fields.js';

export interface SizeLimit {
  maxBytes: number;
  /** The rows that were found to exceed it when last written. */
  rows: number[];
}

/** A trace that was held to the limit, even if all its spans then fitted. */
export interface RowDrop {
  row: number;
  rootService: string;
  /** Those that it lost, counted through all its copies. */
  spans: Int32Array;
}

/** The traces that must be put together span by span. */
export interface CombinedTraces {
  copies: Copies;
  table: SpanTable;
  arrangement: Arrangement;
  derived: DerivedColumns;
}

export interface Combination {
  combined?: CombinedTraces;
  duplicateSpans: number;
  drops: RowDrop[];
}

/** Most traces in several inputs are replicas, whose first copy is the whole result. This sets those aside cheaply. */
function findDifferingRows(copies: Copies): { rows: number[]; duplicateSpans: number } {
  const { matchesFirstCopy } = combineTraceFields(copies);
  const duplicates = DuplicateFinder.of(copies);
  let duplicateSpans = 0;
  const rows = copies.rows.filter((_, trace) => {
    const all = copies.copiesOf(trace);
    const distinct = duplicates.countDistinct(all);
    if (distinct > duplicates.spansIn([all[0]]) || (distinct > 0 && !matchesFirstCopy[trace])) return true;
    duplicateSpans += duplicates.spansIn(all) - distinct;
    return false;
  });
  return { rows, duplicateSpans };
}

function combineDiffering(copies: Copies, limit: SizeLimit): Combination {
  const table = readSpanTable(copies);
  const fields = combineTraceFields(copies);
  const equalUnits = findEqualUnits(copies, table);
  const oversized = new Set(limit.rows);
  const sizes = oversized.size > 0 ? measureUnits(copies) : [];
  const duplicates = DuplicateFinder.of(copies);
  const drops: RowDrop[] = [];

  const keptByTrace = copies.rows.map((row, trace) => {
    if (!oversized.has(row)) return duplicates.distinctSpans(copies.copiesOf(trace));
    const { kept, dropped } = spansWithinLimit(
      { copies, spans: table, equalUnits, duplicates, sizes, limit: limit.maxBytes },
      trace,
    );
    drops.push({ row, rootService: new TextDecoder().decode(fields.rootServices[trace]), spans: dropped });
    return kept;
  });

  const arrangement = arrange(keptByTrace, table, equalUnits);
  const derived = deriveColumns(copies, table, arrangement, fields);
  const droppedSpans = drops.reduce((sum, drop) => sum + drop.spans.length, 0);
  const duplicateSpans = table.ids.length - arrangement.spans.length - droppedSpans;
  return { combined: { copies, table, arrangement, derived }, duplicateSpans, drops };
}

/** Decides what becomes of each trace that lies in several inputs. Any that is not combined is its first copy. */
export function combineTraces(group: GroupInput, limit: SizeLimit): Combination {
  const { rows, copyStarts } = group.rowPlan;
  const repeatedRows = range(0, rows).filter((row) => copyStarts[row + 1] - copyStarts[row] > 1);
  if (repeatedRows.length === 0) return { duplicateSpans: 0, drops: [] };

  const differing = findDifferingRows(new Copies(group, repeatedRows));
  if (differing.rows.length === 0) return { duplicateSpans: differing.duplicateSpans, drops: [] };

  const combination = combineDiffering(new Copies(group, differing.rows), limit);
  return { ...combination, duplicateSpans: combination.duplicateSpans + differing.duplicateSpans };
}
