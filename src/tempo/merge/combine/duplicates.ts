import type { Arena } from '../../../parquet/arena.js';
import type { Column } from '../../../parquet/gather/gather.js';
import { firstValues } from '../../../parquet/gather/units.js';
import type { Address } from '../../../parquet/kernels.js';
import { Depth, SPAN } from '../../block/layout.js';
import { SHAPE_COLUMN } from '../thread/slices.js';
import type { Copies } from './copies.js';
import { expectValuePerSpan } from './span-table.js';

/**
 * Finds the spans of a trace that repeat one in an earlier copy. As in Tempo, a span's identity is its id and kind.
 * Two such spans inside one copy both stay, since their contents may differ.
 */
export class DuplicateFinder {
  /** Copy c has the spans from `copyStarts[c]` to `copyStarts[c + 1]`. */
  readonly copyStarts: Int32Array;
  private readonly isKept: Address;

  constructor(
    private readonly arena: Arena,
    private readonly ids: Column,
    private readonly kinds: Column,
  ) {
    expectValuePerSpan(ids.leaf.name, ids.valueCount, kinds.valueCount);
    this.copyStarts = firstValues(arena, kinds, Depth.TRACE, kinds.leaf.maxDefinition);
    this.isKept = arena.borrow(kinds.valueCount);
  }

  /** The finder works until the arena is next cleared. */
  static of(copies: Copies): DuplicateFinder {
    const { arena, layout } = copies.group;
    const kinds = copies.gatherAlone(SHAPE_COLUMN);
    return new DuplicateFinder(arena, copies.gather(layout.column(`${SPAN}SpanID`), false), kinds);
  }

  spansIn(copies: number[]): number {
    let spans = 0;
    for (let index = 0; index < copies.length; index++)
      spans += this.copyStarts[copies[index] + 1] - this.copyStarts[copies[index]];
    return spans;
  }

  /** How many spans to keep of a trace with these copies, taken in the order given. */
  countDistinct(copies: number[]): number {
    const { arena, copyStarts } = this;
    const slotCount = 2 ** (33 - Math.clz32(this.spansIn(copies)));
    const mark = arena.mark();
    const slots = arena.borrow(slotCount * 4);
    arena.bytes.fill(0, slots, slots + slotCount * 4);
    let kept = 0;
    for (let index = 0; index < copies.length; index++) {
      const start = copyStarts[copies[index]];
      const end = copyStarts[copies[index] + 1];
      kept += arena.kernels.markFirstSpans(
        this.ids.values,
        this.kinds.values,
        start,
        end,
        slots,
        slotCount - 1,
        this.isKept,
      );
    }
    arena.release(mark);
    return kept;
  }

  /** The spans that `countDistinct` counts. */
  distinctSpans(copies: number[]): Int32Array {
    const kept = new Int32Array(this.countDistinct(copies));
    const { bytes } = this.arena;
    for (let index = 0, found = 0; index < copies.length; index++) {
      const end = this.copyStarts[copies[index] + 1];
      for (let span = this.copyStarts[copies[index]]; span < end; span++)
        if (bytes[this.isKept + span]) kept[found++] = span;
    }
    return kept;
  }
}
