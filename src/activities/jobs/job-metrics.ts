import { JOB_TYPES, metrics } from '../../support/metrics.js';
import type { JobOutcome } from '../types.js';

export interface CountedJob {
  tenant: string;
  kind: string;
}

export function jobTypeOf(kind: string): string {
  return kind === 'compact' ? JOB_TYPES.compaction : JOB_TYPES.retention;
}

export function countJobStart({ tenant, kind }: CountedJob): void {
  metrics.jobsCreated.inc({ tenant, job_type: jobTypeOf(kind) });
  if (kind === 'compact') metrics.mergesCreated.inc({ tenant });
}

export function countJobEnd({ tenant, kind }: CountedJob, outcome: JobOutcome, seconds: number): void {
  const labels = { tenant, job_type: jobTypeOf(kind) };
  metrics.jobSeconds.observe({ job_type: labels.job_type }, seconds);
  if (labels.job_type === JOB_TYPES.retention) {
    metrics.retentionSeconds.observe(seconds);
    if (outcome.status === 'failed') metrics.retentionErrors.inc();
  }
  if (outcome.status === 'failed') return metrics.jobsFailed.inc(labels);
  if (outcome.status === 'aborted') return metrics.jobsDropped.inc(labels);

  metrics.jobsCompleted.inc(labels);
  metrics.lastSuccessAt.setToCurrentTime(labels);
  if (outcome.status === 'expired') metrics.blocksExpired.inc(outcome.blocks);
  if (outcome.status === 'compacted') {
    metrics.bytesRead.inc({ tenant }, outcome.counts.bytesIn);
    metrics.bytesMade.inc({ tenant }, outcome.counts.bytesOut);
  }
}

export function countMergeAttempt(tenant: string, attempt: number, worker_id: string): void {
  metrics.workerJobs.inc();
  metrics.jobRetries.inc({ tenant, job_type: JOB_TYPES.compaction, worker_id }, Number(attempt > 1));
}

/** As in Tempo, the rewrite of each block is one job of a redaction. */
export async function countRewrite<Result extends { traces: number }>(
  tenant: string,
  rewrite: () => Promise<Result | null>,
): Promise<Result | null> {
  const labels = { tenant, job_type: JOB_TYPES.redaction };
  const recordDuration = metrics.jobSeconds.startTimer({ job_type: labels.job_type });
  metrics.jobsCreated.inc(labels);
  try {
    const result = await rewrite();
    (result ? metrics.jobsCompleted : metrics.jobsDropped).inc(labels);
    metrics.tracesRedacted.inc({ tenant }, result?.traces ?? 0);
    return result;
  } catch (error) {
    metrics.jobsFailed.inc(labels);
    throw error;
  } finally {
    recordDuration();
  }
}
