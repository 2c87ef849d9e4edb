import { Context } from '@temporalio/activity';
import type { Bucket } from '../../commit/database.js';
import { deleteAfterFailure, deleteUnpublished } from '../jobs/unpublished.js';
import { runStep } from '../run-step.js';

/** Runs an attempt that writes a block under a new id. It removes what earlier attempts left, and its own if it fails. */
export function withFreshOutput<Result>(
  bucket: Bucket,
  tenantID: string,
  write: (blockID: string, signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const context = Context.current();
  const earlier = (context.info.heartbeatDetails as string[] | undefined) ?? [];
  const blockID = bucket.database.newBlockID();
  const beat = (): void => context.heartbeat([...earlier, blockID]);
  beat();
  return runStep(async () => {
    try {
      await deleteUnpublished(bucket, tenantID, earlier);
      const result = await write(blockID, context.cancellationSignal);
      context.cancellationSignal.throwIfAborted();
      return result;
    } catch (error) {
      await deleteAfterFailure(bucket, { tenant: tenantID }, [blockID]);
      context.cancellationSignal.throwIfAborted();
      throw error;
    }
  }, beat);
}
