// What a delete asks the store just before the step that cannot be undone. It relies on no poll and no plan.

import type { ObjectStore } from '../../storage/object-store.js';
import type { BlockMeta } from '../../tempo/block/meta.js';
import { isPublished } from '../blocks/block-files.js';
import { type BlockRecord, readLatestRecord } from '../blocks/block-record.js';
import { type Condition, readCondition, wasOverwritten } from '../blocks/condition.js';
import type { Bucket } from '../bucket.js';
import { inParallel } from '../concurrency.js';
import { readRestoredNote } from '../jobs/restorable.js';
import { readBlocklist } from '../poll/read-blocklist.js';
import { ancestorsOf, findGaps, groupReplacers, hasFinalMarker, type Lineage, restsOn } from './lineage.js';
import { type IsDue, mustKeep } from './withheld.js';

/** Reads all of a block, and resolves to what is wrong with it. */
export type Inspect = (meta: BlockMeta) => Promise<string | undefined>;

/** Whether a block that this one was made from is still there, and so must be deleted first. */
export async function isRestedOn(store: ObjectStore, record: BlockRecord): Promise<boolean> {
  const verdicts = await inParallel(ancestorsOf(record), async (blockID) => {
    const block = { tenantID: record.meta.tenantID, blockID };
    if (!(await isPublished(store, block))) return false;
    const ancestor = await readLatestRecord(store, block);
    // With its own record unreadable, only this one tells where its data went.
    return !ancestor || restsOn(ancestor, record);
  });
  return verdicts.includes(true);
}

export async function isLastCopy(lineage: Lineage, block: Condition, isDue: IsDue): Promise<boolean> {
  const record = block.record!;
  if (!block.hasData) return false;
  const wasRestored = hasFinalMarker(record) && (await lineage.restoredNoteOf(block.blockID));
  if (isDue(record.meta) && !wasRestored) return false;
  return mustKeep(await findGaps(lineage, block), isDue);
}

/** Asks the store each time. Only `replaces`, which never changes, may come from an earlier poll. */
export function storedLineage(bucket: Bucket, tenantID: string, inspect?: Inspect): Lineage {
  const { store, memory } = bucket;
  const readReplacers = async (): Promise<Map<string, BlockRecord[]>> =>
    groupReplacers((memory.get(tenantID)?.blocks ?? (await readBlocklist(bucket, tenantID)).records).values());
  let replacers: ReturnType<typeof readReplacers> | undefined;
  const inspected = new Map<string, Promise<string | undefined>>();
  return {
    async conditionOf(blockID, inputRetiredAt) {
      const block = await readCondition(store, { tenantID, blockID });
      if (!inspect || !wasOverwritten(block, inputRetiredAt) || block.flaw || block.isQuarantined) return block;
      if (!inspected.has(blockID)) inspected.set(blockID, inspect(block.record!.meta));
      return { ...block, flaw: await inspected.get(blockID) };
    },
    replacersOf: async (blockID) => (await (replacers ??= readReplacers())).get(blockID) ?? [],
    restoredNoteOf: (blockID) => readRestoredNote(store, { tenantID, blockID }),
  };
}
