import { compareTimes } from '../../support/time.js';
import { type BlockRecord, digestOf, isBuiltByUs, isReusableID, originOf } from '../blocks/block-record.js';

export interface Replacement {
  block: BlockRecord;
  by: BlockRecord;
}

export interface Generations {
  live: BlockRecord[];
  /** Not yet marked, but named in another block's `replaces`. */
  replaced: Replacement[];
  retired: BlockRecord[];
}

/** Sorts a tenant's blocks by what readers should make of them. Each list is in the order of the ids. */
export function sortIntoGenerations(blocks: ReadonlyMap<string, BlockRecord>): Generations {
  const replacers = findReplacers(blocks);
  const generations: Generations = { live: [], replaced: [], retired: [] };
  for (const id of [...blocks.keys()].sort()) {
    const [block, by] = [blocks.get(id)!, replacers.get(id)];
    if (block.marker) generations.retired.push(block);
    else if (by) generations.replaced.push({ block, by });
    else generations.live.push(block);
  }
  return generations;
}

/** Walks back from the blocks that nothing replaces, so that blocks which name only each other all stay live. */
function findReplacers(blocks: ReadonlyMap<string, BlockRecord>): Map<string, BlockRecord> {
  const replacedBy = (by: BlockRecord): string[] =>
    (by.meta.replaces ?? []).filter(
      (id) => id !== by.meta.blockID && blocks.has(id) && !isNamesake(blocks.get(id)!, by),
    );
  const named = new Set([...blocks.values()].flatMap(replacedBy));
  const pending = [...blocks.values()].filter(({ meta }) => meta.replaces && !named.has(meta.blockID));

  const replacers = new Map<string, BlockRecord>();
  for (let block = pending.pop(); block; block = pending.pop()) {
    for (const id of replacedBy(block)) {
      const [replaced, earlier] = [blocks.get(id)!, replacers.get(id)];
      if (!earlier) pending.push(replaced);
      if (!earlier || (!isSurelyReplaced(replaced, earlier) && isSurelyReplaced(replaced, block)))
        replacers.set(id, block);
    }
  }
  return replacers;
}

/**
 * A block-builder's ids follow from offsets, so a topic that was made anew reuses the ids of deleted blocks. Where no
 * digest tells, a block that ends later than a job's output is not the one that the job replaced.
 */
function isNamesake(block: BlockRecord, by: BlockRecord): boolean {
  const digest = by.publication?.digests?.[block.meta.blockID];
  if (digest) return digest !== digestOf(block.meta);
  const holdsAllOfIt = by.publication !== undefined && !isBuiltByUs(by) && !originOf(by);
  return holdsAllOfIt && compareTimes(block.meta.endTime, by.meta.endTime) > 0;
}

/**
 * A withdrawn block that had lost its meta may be one of several outputs of its job, and its marker does not name the
 * others. It is known to have held all of a block only if all of that block came back in its place.
 */
export function mayLackPartOf({ publication, retirement }: BlockRecord, blockID: string): boolean {
  if (publication || retirement?.reason !== 'withdraw') return false;
  return !retirement.shares?.some(({ origin, shard }) => origin === blockID && !shard);
}

/**
 * Whether `by`, which names the block, is evidence enough to retire it. Our block-builder retires what it replaces by
 * itself, and a block that it left live may hold records that it never built.
 */
export function isSurelyReplaced(block: BlockRecord, by: BlockRecord): boolean {
  const { blockID } = block.meta;
  if (!by.publication) return !mayLackPartOf(by, blockID);
  const couldBeAnother = isReusableID(blockID) && !by.publication.digests?.[blockID];
  return !isBuiltByUs(by) && !couldBeAnother && !isNamesake(block, by);
}
