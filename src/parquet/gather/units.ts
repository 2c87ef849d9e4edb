// Maps between the entries, units and values of a column; see `Pieces` for what a unit is. Results are copies.

import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';

/** At this depth every entry is a unit. */
export const EACH_ENTRY = 15;

export interface Levels {
  levels: Address;
  entryCount: number;
}

function wordsFrom(arena: Arena, count: number, kernel: (target: Address) => void): Int32Array {
  const mark = arena.mark();
  const target = arena.borrow(count * 4);
  kernel(target);
  arena.release(mark);
  return arena.wordsAt(target, count).slice();
}

/** For each unit at `depth`, its first unit at `innerDepth`. One more element gives the total. */
export function firstInnerUnits(
  arena: Arena,
  { levels, entryCount }: Levels,
  depth: number,
  innerDepth: number,
): Int32Array {
  const count = arena.kernels.countUnits(levels, entryCount, depth) + 1;
  return wordsFrom(arena, count, (target) =>
    arena.kernels.firstInnerUnits(levels, entryCount, depth, innerDepth, target),
  );
}

/** For each unit at `depth`, its first value. One more element gives the total. */
export function firstValues(
  arena: Arena,
  { levels, entryCount }: Levels,
  depth: number,
  maxDefinition: number,
): Int32Array {
  const count = arena.kernels.countUnits(levels, entryCount, depth) + 1;
  return wordsFrom(arena, count, (target) =>
    arena.kernels.firstValues(levels, entryCount, depth, maxDefinition, target),
  );
}

/** For each value, the unit at `depth` that holds it. */
export function unitsOfValues(
  arena: Arena,
  { levels, entryCount }: Levels,
  depth: number,
  maxDefinition: number,
): Int32Array {
  const count = arena.kernels.countValues(levels, entryCount, maxDefinition);
  return wordsFrom(arena, count, (target) =>
    arena.kernels.unitsOfValues(levels, entryCount, depth, maxDefinition, target),
  );
}
