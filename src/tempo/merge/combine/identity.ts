// Finds equal resources and equal scopes, so that a combined trace holds each once.

import type { Arena } from '../../../parquet/arena.js';
import { type Column, valueWidthOf } from '../../../parquet/gather/gather.js';
import { EACH_ENTRY, firstInnerUnits, firstValues } from '../../../parquet/gather/units.js';
import { Depth, RESOURCE, SCOPE } from '../../block/layout.js';
import type { Copies } from './copies.js';
import type { SpanTable } from './span-table.js';

/** For each resource and each scope, the first unit of its trace with the same values in every column. */
export interface EqualUnits {
  resources: Int32Array;
  /** Scopes count as equal only within equal resources. */
  scopes: Int32Array;
}

/** `equalUnits[u]` is the first unit that equals u so far. Parts the units that differ in one more column. */
export function refine(arena: Arena, equalUnits: Int32Array, column: Column, depth: number): void {
  // The words of the Units class in kernels/equal-units.ts.
  const units = Int32Array.of(
    column.levels,
    arena.borrowCopy(firstInnerUnits(arena, column, depth, EACH_ENTRY)),
    column.values,
    arena.borrowCopy(firstValues(arena, column, depth, column.leaf.maxDefinition)),
    valueWidthOf(column),
  );
  const slotCount = 2 ** Math.ceil(Math.log2(equalUnits.length * 1.3 + 1));
  const [slots, refined] = [arena.borrow(slotCount * 4), arena.borrow(equalUnits.length * 4)];
  arena.wordsAt(slots, slotCount).fill(-1);
  arena.kernels.refineEqualUnits(
    arena.borrowCopy(units),
    equalUnits.length,
    arena.borrowCopy(equalUnits),
    refined,
    slots,
    slotCount - 1,
  );
  equalUnits.set(arena.wordsAt(refined, equalUnits.length));
}

function refineByColumns(equalUnits: Int32Array, copies: Copies, prefix: string): Int32Array {
  const { arena, layout } = copies.group;
  for (const { name, depth } of layout.columns) {
    if (name.startsWith(prefix)) refine(arena, equalUnits, copies.gatherAlone(name), depth);
  }
  return equalUnits;
}

/** Before any column is looked at, all the resources of a trace are alike. */
function firstResourcesOfTraces(copies: Copies): Int32Array {
  const resources = new Int32Array(copies.unitCount(Depth.RESOURCE));
  const firstResources = copies.firstUnits[Depth.RESOURCE];
  for (let trace = 0; trace < copies.traceCount; trace++) {
    const first = firstResources[copies.copyStarts[trace]];
    resources.fill(first, first, firstResources[copies.copyStarts[trace + 1]]);
  }
  return resources;
}

/** Likewise all the scopes of equal resources. A scope without spans equals only itself, and is never written. */
function firstScopesOfResources(copies: Copies, spans: SpanTable, equalResources: Int32Array): Int32Array {
  const scopes = new Int32Array(copies.unitCount(Depth.SCOPE)).map((_, unit) => unit);
  const firstScopes = new Int32Array(equalResources.length).fill(-1);
  for (let span = 0; span < spans.scopes.length; span++) {
    const resource = equalResources[spans.resources[span]];
    if (firstScopes[resource] < 0) firstScopes[resource] = spans.scopes[span];
    scopes[spans.scopes[span]] = firstScopes[resource];
  }
  return scopes;
}

export function findEqualUnits(copies: Copies, spans: SpanTable): EqualUnits {
  const resources = refineByColumns(firstResourcesOfTraces(copies), copies, RESOURCE);
  return { resources, scopes: refineByColumns(firstScopesOfResources(copies, spans, resources), copies, SCOPE) };
}
