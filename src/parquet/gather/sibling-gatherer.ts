import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';
import { gatherColumn, type GatheredColumn, type GatherRequest, type LocatedLevels } from './gather.js';
import { type Pieces, type PlacedPieces, placePieces } from './pieces.js';

/** A huge trace needs the room more than the speed. */
const MOST_OF_ARENA = 1 / 32;

/**
 * Gathers one column after another from the same pieces. Leaves of one list have the same repetition levels, so the
 * pieces are searched for once in each run of such siblings. The levels are compared, and never assumed to be equal.
 * The gatherer takes over the arena, and each column lasts until the next is asked for.
 */
export class SiblingGatherer {
  private readonly pieces: PlacedPieces;
  private readonly mark: Address;
  private located: LocatedLevels[] = [];

  constructor(
    private readonly arena: Arena,
    pieces: Pieces,
  ) {
    arena.clear();
    this.pieces = placePieces(arena, pieces);
    this.mark = arena.mark();
  }

  gather({ leaf, sources, asDictionary, alsoExpect }: Omit<GatherRequest, 'pieces' | 'located'>): GatheredColumn {
    const located = this.keepOnlyLevels();
    const column = gatherColumn(this.arena, { leaf, sources, asDictionary, alsoExpect, pieces: this.pieces, located });
    this.located = column.located;
    return column;
  }

  /** They lie in ascending order, so none is overwritten before it has been moved down. */
  private keepOnlyLevels(): LocatedLevels[] {
    const { arena } = this;
    arena.clear(this.mark);
    const bytes = this.located.reduce((sum, { entryCount }) => sum + entryCount, 0);
    if (bytes > arena.size * MOST_OF_ARENA) return [];
    return this.located.map(({ levels: from, entryCount, entriesTaken }) => {
      const levels = arena.keep(entryCount);
      arena.bytes.copyWithin(levels, from, from + entryCount);
      return { levels, entryCount, entriesTaken };
    });
  }
}
