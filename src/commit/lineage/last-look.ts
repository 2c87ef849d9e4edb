// What a delete asks the store just before the step that cannot be undone. It relies on no poll and no plan.

import { isPublished, readLatestRecord } from '../blocks/block-files.js';
import type { BlockRecord } from '../blocks/block-record.js';
import { type Condition, readCondition, wasOverwritten } from '../blocks/condition.js';
import { inParallel } from '../concurrency.js';
import type { BlockAccess, Bucket } from '../database.js';
import { readRestoredNote } from '../jobs/restorable.js';
import type { Meta } from '../meta.js';
import { readBlocklist } from '../poll/read-blocklist.js';
import { ancestorsOf, findGaps, groupReplacers, hasFinalMarker, type Lineage, restsOn } from './lineage.js';
import { type IsDue, mustKeep } from './withheld.js';

/** Reads all of a block, and resolves to what is wrong with it. */
export type Inspect = (meta: Meta) => Promise<string | undefined>;

/** Whether a block that this one was made from is still there, and so must be deleted first. */
export async function isRestedOn(bucket: BlockAccess, record: BlockRecord): Promise<boolean> {
  const verdicts = await inParallel(ancestorsOf(record), async (blockID) => {
    const block = { tenantID: record.meta.tenantID, blockID };
    if (!(await isPublished(bucket, block))) return false;
    const ancestor = await readLatestRecord(bucket, block);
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
      const block = await readCondition(bucket, { tenantID, blockID });
      if (!inspect || !wasOverwritten(block, inputRetiredAt) || block.flaw || block.isQuarantined) return block;
      if (!inspected.has(blockID)) inspected.set(blockID, inspect(block.record!.meta));
      return { ...block, flaw: await inspected.get(blockID) };
    },
    replacersOf: async (blockID) => (await (replacers ??= readReplacers())).get(blockID) ?? [],
    restoredNoteOf: (blockID) => readRestoredNote(store, { tenantID, blockID }),
  };
}
