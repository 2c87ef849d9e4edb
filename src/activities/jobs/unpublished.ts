import type { Bucket } from '../../commit/database.js';
import { deleteUnpublishedBlock } from '../../commit/jobs/discard.js';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';

/** Only for blocks that no job can commit: those of an attempt that has failed, or that Temporal has given up on. */
export async function deleteUnpublished(bucket: Bucket, tenantID: string, blockIDs: string[]): Promise<void> {
  for (const blockID of blockIDs) await deleteUnpublishedBlock(bucket, { tenantID, blockID });
}

/** It never throws, since the attempt's own error matters more. The sweep takes what this cannot. */
export async function deleteAfterFailure(
  bucket: Bucket,
  { tenant, id: job }: { tenant: string; id?: string },
  blockIDs: string[],
): Promise<void> {
  await deleteUnpublished(bucket, tenant, blockIDs).catch((cause: unknown) => {
    logger.warn({ tenant, job, block: blockIDs.join() }, `Could not remove an unfinished block: ${messageOf(cause)}`);
  });
}
