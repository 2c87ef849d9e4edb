import pMap from 'p-map';
import { META_FILE } from '../block/keys.js';
import { readRecord } from '../bucket/block-record.js';
import { underCycleSettings, whyNotDestroy } from '../bucket/cycle-settings.js';
import { decideJob } from '../bucket/decide.js';
import { deleteRetired } from '../bucket/delete.js';
import { whyRetentionIsOff } from '../bucket/deletion-stops.js';
import { discardJob } from '../bucket/discard.js';
import { retireInputs } from '../bucket/finish.js';
import type { BucketJob, Decision, Deletion, MarkedBlock } from '../bucket/types.js';
import { logger } from '../support/logger.js';
import { metrics } from '../support/metrics.js';
import type { Copier } from './copying.js';
import type { CurrentBucket } from './dependencies.js';
import { dueForDeletion, dueForExpiry, readCautiousTime } from './due.js';
import { warnOnce } from './findings.js';
import { quarantineIfGarbled } from './inspecting.js';
import type { Retirement } from './types.js';

const ANOTHER_WORKER_MS = 1000;

/** The retention may have been raised since the job was planned, perhaps to undo a mistake. */
export async function decideExpiry(own: CurrentBucket, job: BucketJob): Promise<Decision> {
  const bucket = await underCycleSettings(own);
  if (await whyRetentionIsOff(bucket, job.tenant)) return discardJob(bucket, job);
  if (await areExpired(bucket, job)) return decideJob(bucket, job);
  logger.info(
    { tenant: job.tenant, job: job.id },
    "Called off an expiry: a block is no longer live, or is not due by the present retention and both this worker's and the store's clock",
  );
  return discardJob(bucket, job);
}

async function areExpired(bucket: CurrentBucket, { tenant, inputs }: BucketJob): Promise<boolean> {
  const isDue = dueForExpiry(bucket, tenant, await readCautiousTime(bucket));
  const hasExpired = async (blockID: string): Promise<boolean> => {
    const record = await readRecord(bucket.store, { tenantID: tenant, blockID }, META_FILE);
    return record !== undefined && isDue(record.meta);
  };
  return (await pMap(inputs, hasExpired, { concurrency: bucket.settings.retention.concurrency })).every(Boolean);
}

export async function retireAndLog(bucket: CurrentBucket, job: BucketJob): Promise<Retirement> {
  const blocks = await retireInputs(bucket, job);
  if (job.kind === 'expire')
    logger.info({ tenant: job.tenant, job: job.id, blocks: blocks.length, block: job.inputs.join() }, 'Expired blocks');
  return { blocks, waitMs: bucket.settings.retention.graceMs };
}

/** The cycle finds the blocks that are kept again, and deletes them or brings them back. */
export async function deleteIfAllowed(
  bucket: CurrentBucket,
  reader: Copier,
  tenant: string,
  blocks: MarkedBlock[],
): Promise<Deletion> {
  const differences = await whyNotDestroy(bucket);
  if (differences) {
    warnOnce(differences);
    // The job's next try may land on another worker.
    return { deleted: [], kept: [], waiting: blocks, waitMs: ANOTHER_WORKER_MS };
  }
  if (await whyRetentionIsOff(bucket, tenant))
    return { deleted: [], kept: blocks.map((each) => each.blockID), waiting: [], waitMs: 0 };
  const isDue = await dueForDeletion(bucket, tenant, await readCautiousTime(bucket));
  const deletion = await deleteRetired(bucket, tenant, blocks, isDue, (meta) =>
    quarantineIfGarbled(bucket, reader, meta),
  );
  const { deleted } = deletion;
  metrics.blocksDeleted.inc(deleted.length);
  if (deleted.length > 0)
    logger.info({ tenant, blocks: deleted.length, block: deleted.join() }, 'Deleted retired blocks');
  return deletion;
}
