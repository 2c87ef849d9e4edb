import { randomUUID } from 'node:crypto';
import { Context } from '@temporalio/activity';
import type { Bucket } from '../../commit/bucket.js';
import { deleteUnpublishedBlock } from '../../commit/jobs/discard.js';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { runStep } from '../run-step.js';

/** Runs an attempt that writes a block under a new id. It removes what earlier attempts left, and its own if it fails. */
export function withFreshOutput<Result>(
  bucket: Bucket,
  tenantID: string,
  write: (blockID: string, signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const context = Context.current();
  const earlier = (context.info.heartbeatDetails as string[] | undefined) ?? [];
  const blockID = randomUUID();
  const beat = (): void => context.heartbeat([...earlier, blockID]);
  beat();
  return runStep(async () => {
    try {
      for (const each of earlier) await deleteUnpublishedBlock(bucket, { tenantID, blockID: each });
      const result = await write(blockID, context.cancellationSignal);
      context.cancellationSignal.throwIfAborted();
      return result;
    } catch (error) {
      await deleteUnpublishedBlock(bucket, { tenantID, blockID }).catch((cause: unknown) => {
        logger.warn({ tenant: tenantID, block: blockID }, `Could not remove an unfinished block: ${messageOf(cause)}`);
      });
      context.cancellationSignal.throwIfAborted();
      throw error;
    }
  }, beat);
}
