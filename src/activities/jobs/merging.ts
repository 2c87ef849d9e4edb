import { randomUUID } from 'node:crypto';
import { Context } from '@temporalio/activity';
import { withSideBytes } from '../../commit/blocks/condition.js';
import { quarantineIfLive } from '../../commit/blocks/quarantine.js';
import type { Bucket } from '../../commit/bucket.js';
import { underCycleSettings } from '../../commit/control/cycle-settings.js';
import { BadBlockError } from '../../commit/errors.js';
import { deleteUnpublishedBlock } from '../../commit/jobs/discard.js';
import { readInputs } from '../../commit/jobs/inputs.js';
import type { CompactJob } from '../../planning/types.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { metrics } from '../../support/metrics.js';
import { mergeOptionsFor } from '../../tempo/merge/options.js';
import type { MergeControl, Merger, MergeRequest } from '../../tempo/merge/types.js';
import { type CurrentBucket, currentBucket, type Dependencies, mayChange } from '../dependencies.js';
import { announceQuarantine } from '../polling/findings.js';
import { readPaused } from '../polling/pauses.js';
import { runStep } from '../run-step.js';
import type { Assigned, MergeHeartbeat, Written } from '../types.js';
import { countIncompleteTraces, countMerge, countMergeAttempt } from './job-metrics.js';

/** A merge that reports no progress for this long stops its heartbeat, and so gives the job to another attempt. */
const STALL_MS = 10 * 60_000;
/** For the progress bar. Verifying is the rest. */
const MERGE_SHARE = 0.85;

/**
 * Writes and checks blocks that lack only their meta.json, under fresh ids for each attempt. Null if the job no
 * longer applies. One activity does both, so that an output which fails the check is merged again.
 */
export async function mergeAndVerify(dependencies: Dependencies, job: Assigned<CompactJob>): Promise<Written | null> {
  const { merger, mergeWatcher, mergeSlots } = dependencies;
  const bucket = currentBucket(dependencies);
  const context = Context.current();
  const earlier = { outputs: [], suspects: [], ...(context.info.heartbeatDetails as MergeHeartbeat | undefined) };
  const blockIDs = Array.from({ length: job.shards ?? 1 }, () => randomUUID());
  const [outputs, suspects] = [[...earlier.outputs, ...blockIDs], [...earlier.suspects]];

  // Waiting for a thread is no stall.
  let progress = { done: 0, at: Infinity };
  const onProgress = (done: number): void => {
    progress = { done, at: Date.now() };
    mergeWatcher.progressed(job.id, done);
  };
  const beat = (): void => {
    const details: MergeHeartbeat = { outputs, suspects, percent: Math.floor(progress.done * 100) };
    if (Date.now() - progress.at < STALL_MS) context.heartbeat(details);
  };

  let result: Written | null = null;
  const attempt = async (): Promise<Written | null> => {
    try {
      context.cancellationSignal.throwIfAborted();
      countMergeAttempt(job.tenant, context.info.attempt, dependencies.workerID);
      onProgress(0);
      // Temporal refuses the result of an attempt that it has given up on, so no job can commit these.
      await deleteUnpublished(bucket, job.tenant, earlier.outputs);
      result = await writeBlocks(bucket, merger, job, blockIDs, { signal: context.cancellationSignal, onProgress });
      return result;
    } catch (error) {
      await deleteUnpublished(bucket, job.tenant, blockIDs).catch((cause: unknown) => {
        logger.warn(
          { tenant: job.tenant, job: job.id, block: blockIDs.join() },
          `Could not remove an unfinished block: ${messageOf(cause)}`,
        );
      });
      context.cancellationSignal.throwIfAborted();
      metrics.mergeErrors.inc();
      if (!(error instanceof BadBlockError)) throw error;
      if (earlier.suspects.includes(error.blockID)) return await quarantineInput(bucket, job, error);
      // A store can garble a read or deny an object for a moment, so it takes a second attempt to convict.
      suspects.push(error.blockID);
      beat();
      throw new Error(`${error.message}; it will be read again`, { cause: error });
    } finally {
      mergeWatcher.ended(job.id, result !== null);
    }
  };
  // At once, so that the next attempt knows these ids even if the worker dies early.
  beat();
  return runStep(() => mergeSlots(attempt), beat);
}

/** Fails the job for good, unless the input only seemed bad because another job had replaced it. */
async function quarantineInput({ store }: Bucket, { tenant }: CompactJob, error: BadBlockError): Promise<null> {
  if (!(await quarantineIfLive(store, { tenantID: tenant, blockID: error.blockID }, error.reason))) return null;
  announceQuarantine(tenant, error.blockID, error.reason);
  throw error;
}

export async function deleteUnpublished(bucket: Bucket, tenantID: string, blockIDs: string[]): Promise<void> {
  for (const blockID of blockIDs) await deleteUnpublishedBlock(bucket, { tenantID, blockID });
}

async function writeBlocks(
  ownBucket: CurrentBucket,
  merger: Merger,
  job: Assigned<CompactJob>,
  blockIDs: string[],
  { signal, onProgress }: Required<Pick<MergeControl, 'signal' | 'onProgress'>>,
): Promise<Written | null> {
  const bucket = await underCycleSettings(ownBucket);
  const { store, settings } = bucket;
  const log = logger.child({ tenant: job.tenant, job: job.id });
  const stopped = mayChange(bucket, job.tenant)
    ? (await readPaused(bucket, job.tenant)).compaction
    : 'the settings now leave this tenant alone';
  // Of two differing copies the earlier input's wins. Tempo's workers take inputs in listing order, which is by id.
  const inputs = stopped ? { unavailable: stopped } : await readInputs(bucket, job.tenant, job.blocks.toSorted());
  if ('unavailable' in inputs) {
    log.info(`Merge called off: ${inputs.unavailable}`);
    return null;
  }

  const request = {
    inputs: inputs.metas.map((meta) => ({ store, meta })),
    options: mergeOptionsFor(settings, job.tenant),
  };
  const { outputs, counts, verify } = await (job.shards ? split : merge)(merger, request, store, blockIDs, {
    signal,
    onProgress: (done) => onProgress(done * MERGE_SHARE),
    onDrop: (drop) => log.warn(drop, 'Dropped spans of a trace that exceeds max_bytes_per_trace'),
    onIncomplete: (traces) => countIncompleteTraces(job.tenant, 'compactor_combine', traces),
  });
  const measured = await withSideBytes(store, outputs);
  await verify({ signal, onProgress: (done) => onProgress(MERGE_SHARE + done * (1 - MERGE_SHARE)) }).catch(
    (error: unknown) => {
      // The fault is in our output and not in an input, so another attempt may do better.
      throw error instanceof BadBlockError ? new Error(`the output failed its check: ${error.message}`) : error;
    },
  );
  signal.throwIfAborted();

  countMerge(inputs.metas, outputs, counts);
  const { bytesIn, bytesOut, duplicateSpans } = counts;
  log.info(
    { block: outputs.map((meta) => meta.blockID).join(), bytesIn, bytesOut, duplicateSpans },
    `Merged ${job.blocks.length} blocks to level ${job.level}${job.shards ? `, in ${job.shards} shards` : ''}`,
  );
  return { outputs: measured, counts };
}

type Write = (
  merger: Merger,
  request: Omit<MergeRequest, 'output'>,
  store: ObjectStore,
  blockIDs: string[],
  control: MergeControl,
) => Promise<Written & { verify(control: MergeControl): Promise<void> }>;

const merge: Write = async (merger, request, store, [blockID], control) => {
  const result = await merger.merge({ ...request, output: { store, blockID } }, control);
  return {
    outputs: [result.meta],
    counts: result.counts,
    verify: (checking) => merger.verify(store, result, request.options, checking),
  };
};

const split: Write = async (merger, request, store, blockIDs, control) => {
  const result = await merger.split({ ...request, output: { store, blockIDs } }, control);
  return {
    outputs: result.outputs.map(({ meta, shard }) => ({ ...meta, shard: { index: shard, count: blockIDs.length } })),
    counts: result.counts,
    verify: (checking) => merger.verifySplit(store, result, request.options, checking),
  };
};
