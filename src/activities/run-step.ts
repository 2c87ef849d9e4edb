import { ApplicationFailure, heartbeat } from '@temporalio/activity';
import { BadBlockError, MergeRefusedError } from '../commit/errors.js';
import { LostOutputError } from '../commit/jobs/finish.js';
import { DeleteLockedError, StoreFullError } from '../storage/object-store.js';
import { ScratchError } from '../support/scratch-file.js';
import type { PermanentFailure } from './types.js';

const HEARTBEAT_INTERVAL_MS = 2000;

/** The default heartbeat says only that this worker is alive. The store's own timeouts bound the work. */
export async function runStep<Result>(step: () => Promise<Result>, beat = (): void => heartbeat()): Promise<Result> {
  const timer = setInterval(beat, HEARTBEAT_INTERVAL_MS);
  try {
    return await step();
  } catch (error) {
    throw sortedForRetry(error);
  } finally {
    clearInterval(timer);
  }
}

/** Marks the errors that another attempt would only meet again. Temporal retries all others. */
function sortedForRetry(error: unknown): unknown {
  if (error instanceof BadBlockError) return permanent('BadBlock', error, error.blockID);
  if (error instanceof MergeRefusedError) return permanent('MergeRefused', error);
  if (error instanceof LostOutputError) return permanent('LostOutput', error);
  if (error instanceof StoreFullError || error instanceof ScratchError) return permanent('OutOfSpace', error);
  if (error instanceof DeleteLockedError) return permanent('DeleteLocked', error);
  return error;
}

function permanent(type: PermanentFailure, { message }: Error, ...details: string[]): ApplicationFailure {
  return ApplicationFailure.nonRetryable(message, type, ...details);
}
