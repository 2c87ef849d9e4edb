import { CancellationScope, isCancellation, log, setHandler } from '@temporalio/workflow';
import type {
  BulkRestoreReport,
  BulkRestoreRequest,
  RestoreOutcome,
  RestoreReport,
  RestoreRequest,
} from '../../activities/on-request/types.js';
import { wholeBlockActivities, commitActivities, pollActivities } from '../activities.js';
import { describeFailure } from '../failures.js';
import { commitJob } from '../jobs/job-steps.js';
import { progressQuery } from '../messages.js';

const BLOCKS_PER_STEP = 250;

/** Publishes a copy of an expired block. The original is deleted when its time comes, as if nothing had happened. */
export async function restoreBlock(request: RestoreRequest): Promise<RestoreReport> {
  const copy = await wholeBlockActivities.copyExpired(request);
  if ('refused' in copy) return copy;

  const { id, tenant, block } = request;
  const job = { id, tenant, kind: 'restore' as const, inputs: [block], outputs: [copy.meta], clearOf: copy.clearOf };
  if (!(await commitJob(job, commitActivities.decideJob))) {
    return { refused: 'a redaction, a delete or another restore came in between. Try again to learn which' };
  }

  await writeIndex(tenant);
  return { restoredAs: copy.meta.blockID, keepUntil: copy.meta.keepUntil! };
}

/** Temporal starts a few dozen workflows a second at best, so each step restores many blocks, and the index comes last. */
export async function restoreBlocks(request: BulkRestoreRequest): Promise<BulkRestoreReport> {
  const outcomes: RestoreOutcome[] = [];
  setHandler(progressQuery, () => ({ done: outcomes.length, total: request.blocks.length }));
  try {
    while (outcomes.length < request.blocks.length) {
      const blocks = request.blocks.slice(outcomes.length, outcomes.length + BLOCKS_PER_STEP);
      outcomes.push(...(await restoreSome({ ...request, blocks })));
    }
  } finally {
    await CancellationScope.nonCancellable(() => writeIndex(request.tenant));
  }
  return { outcomes };
}

async function restoreSome(request: BulkRestoreRequest): Promise<RestoreOutcome[]> {
  try {
    return await wholeBlockActivities.restoreMany(request);
  } catch (error) {
    if (isCancellation(error)) throw error;
    const message = describeFailure(error);
    return request.blocks.map((block) => ({ block, message }));
  }
}

async function writeIndex(tenant: string): Promise<void> {
  await pollActivities.writeIndex(tenant).catch((error: unknown) => {
    log.warn(`Only the next poll will index what was restored: ${describeFailure(error)}`);
  });
}
