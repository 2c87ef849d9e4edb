// The two steps of the commit protocol that differ for a `revive` job, whose input need not be live.

import type { ObjectStore, StoredObject } from '../../storage/object-store.js';
import { type BlockAddress, blockKey, COMPACTED_META_FILE, META_FILE } from '../../tempo/block/keys.js';
import { InvalidMetaError, serializeMeta } from '../../tempo/block/meta-json.js';
import { encodeMarker, isWithdrawal, parseBlockRecord } from '../blocks/block-record.js';
import { readCondition } from '../blocks/condition.js';
import { holdsForAll } from '../concurrency.js';
import { getRecord } from '../json.js';
import type { BucketJob } from '../types.js';
import { isClearOfRedactions, readRestoredNote } from './restorable.js';

/** For a job that has written its intent: whether its input is still as it was found. */
export async function mayRevive(store: ObjectStore, job: BucketJob, block: BlockAddress): Promise<boolean> {
  const { marker, sources, isPartial } = job.revived!;
  if (!(await isClearOfRedactions(store, job))) return false;
  const input = await readCondition(store, block);
  if (input.marker !== marker || (await readRestoredNote(store, block))) return false;
  if (isWithdrawal(job) && !input.flaw && !input.isQuarantined) return false;
  if (isPartial && input.hasAllItsData) return false;

  // The marker of an earlier revival is deleted only after these, so the input cannot have been revived unseen.
  return holdsForAll(sources, async (blockID) => {
    const source = await readCondition(store, { tenantID: job.tenant, blockID });
    return source.hasData && source.marker !== undefined;
  });
}

/** Gives the input a marker that names the copies. It replaces an earlier one, and so starts the grace period again. */
export async function markRevived(store: ObjectStore, job: BucketJob, block: BlockAddress): Promise<void> {
  const { meta, marker } = job.revived!;
  const key = blockKey(block, COMPACTED_META_FILE);
  const [live, retired] = [await getRecord(store, blockKey(block, META_FILE)), await getRecord(store, key)];
  if (retired && retired.version !== marker) return;
  const sound = [retired, live].find((object) => object && isSound(block, object));
  const bytes = encodeMarker(job, sound?.bytes ?? serializeMeta(meta));
  await (retired ? store.put(key, bytes) : store.putIfAbsent(key, bytes));
}

function isSound(block: BlockAddress, object: StoredObject): boolean {
  try {
    return Boolean(parseBlockRecord(block, META_FILE, object));
  } catch (error) {
    if (error instanceof InvalidMetaError) return false;
    throw error;
  }
}
