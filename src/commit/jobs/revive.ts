import { isWithdrawal } from '../blocks/block-record.js';
import { readCondition } from '../blocks/condition.js';
import { holdsForAll } from '../concurrency.js';
import type { BlockAccess } from '../database.js';
import type { BlockAddress } from '../meta.js';
import type { BucketJob } from './job.js';
import { isClearOfRedactions, readRestoredNote } from './restorable.js';

/** For a `revive` job that has written its intent: whether its input, which need not be live, is still as it was found. */
export async function mayRevive(bucket: BlockAccess, job: BucketJob, block: BlockAddress): Promise<boolean> {
  const { marker, sources, isPartial } = job.revived!;
  if (!(await isClearOfRedactions(bucket, job))) return false;
  const input = await readCondition(bucket, block);
  if (input.marker !== marker || (await readRestoredNote(bucket.store, block))) return false;
  if (isWithdrawal(job) && !input.flaw && !input.isQuarantined) return false;
  if (isPartial && input.hasAllItsData) return false;

  // The marker of an earlier revival is deleted only after these, so the input cannot have been revived unseen.
  return holdsForAll(sources, async (blockID) => {
    const source = await readCondition(bucket, { tenantID: job.tenant, blockID });
    return source.hasData && source.marker !== undefined;
  });
}
