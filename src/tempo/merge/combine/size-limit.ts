import { Depth } from '../../block/layout.js';
import type { Copies } from './copies.js';
import type { DuplicateFinder } from './duplicates.js';
import type { EqualUnits } from './identity.js';
import type { SpanTable } from './span-table.js';

export interface LimitContext {
  copies: Copies;
  spans: SpanTable;
  equalUnits: EqualUnits;
  duplicates: DuplicateFinder;
  /** From `measureUnits`. */
  sizes: Float64Array[];
  limit: number;
}

function sizeOfCopy({ copies, sizes }: LimitContext, copy: number): number {
  let size = 0;
  for (const depth of Object.values(Depth)) {
    const firstUnits = copies.firstUnits[depth];
    for (let unit = firstUnits[copy]; unit < firstUnits[copy + 1]; unit++) size += sizes[depth][unit];
  }
  return size;
}

/** Keeps the largest copy of a trace whole, however large, and adds each other span that still fits. See `RowDrop`. */
export function spansWithinLimit(context: LimitContext, trace: number): { kept: Int32Array; dropped: Int32Array } {
  const { copies, spans, equalUnits, sizes } = context;
  const all = copies.copiesOf(trace);
  const copySizes = all.map((copy) => sizeOfCopy(context, copy));
  let size = Math.max(...copySizes);
  const largest = all[copySizes.indexOf(size)];
  const candidates = context.duplicates.distinctSpans([largest, ...all.filter((copy) => copy !== largest)]);

  const [keptResources, keptScopes] = [new Set<number>(), new Set<number>()];
  const dropped: number[] = [];
  const kept = candidates.filter((span) => {
    const resource = equalUnits.resources[spans.resources[span]];
    const scope = equalUnits.scopes[spans.scopes[span]];
    if (spans.copies[span] !== largest) {
      const growth =
        sizes[Depth.SPAN][spans.units[span]] +
        (keptScopes.has(scope) ? 0 : sizes[Depth.SCOPE][scope]) +
        (keptResources.has(resource) ? 0 : sizes[Depth.RESOURCE][resource]);
      if (size + growth > context.limit) {
        dropped.push(span);
        return false;
      }
      size += growth;
    }
    keptResources.add(resource);
    keptScopes.add(scope);
    return true;
  });
  const firstSpan = context.duplicates.copyStarts[all[0]];
  return { kept, dropped: Int32Array.from(dropped, (span) => span - firstSpan) };
}
