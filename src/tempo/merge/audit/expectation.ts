import type { BlockMeta } from '../../block/meta.js';
import type { SpanCounts } from './foretell.js';

/** A mismatch is placed to within this many rows. */
export const ROWS_IN_A_LINK = 1024;

/** A checksum of a block's row digests, in their order. */
export interface Chain {
  rows: number;
  /** One for each `ROWS_IN_A_LINK` rows. */
  links: number[];
}

export function extendChain(chain: Chain, digest: number): void {
  const link = Math.floor(chain.rows++ / ROWS_IN_A_LINK);
  let state = Math.imul((chain.links[link] ?? 1) ^ digest, 0x85ebca6b);
  state = Math.imul(state ^ (state >>> 15), 0xc2b2ae35);
  chain.links[link] = state ^ (state >>> 16);
}

export interface ExpectedBlock extends Chain {
  blockID: string;
  /** A bit for each row, set if its trace was combined from several copies. */
  combined: number[];
}

export function expectRow(block: ExpectedBlock, digest: number, isCombined: boolean): void {
  if (block.rows % 32 === 0) block.combined.push(0);
  if (isCombined) block.combined[block.rows >>> 5] |= 1 << (block.rows % 32);
  extendChain(block, digest);
}

export function combinedRowsOf({ combined }: ExpectedBlock, firstRow: number, count: number): number[] {
  const rows: number[] = [];
  for (let row = firstRow; row < firstRow + count; row++)
    if ((combined[row >>> 5] >>> (row % 32)) & 1) rows.push(row - firstRow);
  return rows;
}

/** What the outputs of a job must be, worked out from its inputs and its request alone. */
export interface Expectation {
  inputs: BlockMeta[];
  /** By shard. */
  blocks: ExpectedBlock[];
  counts: SpanCounts & { tracesIn: number };
}
