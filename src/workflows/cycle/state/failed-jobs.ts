import type { Assigned, JobOutcome, TenantClaims } from '../../../activities/types.js';
import type { Job } from '../../../planning/types.js';

const MINUTE_MS = 60_000;
const FIRST_WAIT_MS = MINUTE_MS;
const LONGEST_WAIT_MS = 6 * 60 * MINUTE_MS;
const UNTIL_RELEASED = Number.MAX_SAFE_INTEGER;
/** Failed jobs travel in the cycle's payloads. Beyond this many blocks the oldest are let go. */
export const MAX_FAILED_BLOCKS = 3000;
/** For the same reason, only the newest keep their message. */
const MAX_MESSAGES = 100;

/** A job that could not finish. Planning passes its blocks over for a while, so the rest get their turn. */
export interface FailedJob {
  /** Of the last job that failed. */
  jobID: string;
  tenant: string;
  kind: Job['kind'];
  blocks: string[];
  failures: number;
  failedAt: number;
  message?: string;
  until: number;
}

/** The jobs that have failed lately, oldest first. */
export class FailedJobs {
  constructor(private jobs: FailedJob[] = []) {}

  get all(): FailedJob[] {
    return this.jobs;
  }

  jobEnded(job: Assigned, outcome: JobOutcome, now: number, maxFailures: number): void {
    this.jobs = failedJobsAfter(this.jobs, job, outcome, now, maxFailures);
  }

  /** Forgets these jobs, and returns those of them that it knew. */
  release(jobIDs: string[]): FailedJob[] {
    const released = this.jobs.filter(({ jobID }) => jobIDs.includes(jobID));
    this.jobs = this.jobs.filter((job) => !released.includes(job));
    return released;
  }

  clear(): void {
    this.jobs = [];
  }
}

/** A suspended merge is tried again only when an operator releases it. */
export function isSuspended(failed: FailedJob): boolean {
  return failed.until === UNTIL_RELEASED;
}

/**
 * The failed jobs once `job` has ended. Each failure in a row doubles the wait, and at `maxFailures` a merge is suspended.
 * Expiry and deletion never are, since a retention is a promise.
 */
export function failedJobsAfter(
  failedJobs: FailedJob[],
  job: Assigned,
  outcome: JobOutcome,
  now: number,
  maxFailures: number,
): FailedJob[] {
  const isAboutJob = (failed: FailedJob): boolean =>
    failed.tenant === job.tenant && failed.blocks.some((block) => job.blocks.includes(block));
  // One whose wait is over is kept for a while, because it counts the failures.
  const others = failedJobs.filter((failed) => !isAboutJob(failed) && now < failed.until + LONGEST_WAIT_MS);
  if (outcome.status !== 'failed' && outcome.status !== 'aborted') return others;
  // Its quarantine mark keeps a bad block out of the plans, and a wait would outlast its release.
  if (outcome.status === 'failed' && outcome.badBlock) return others;

  const { id: jobID, tenant, kind, blocks } = job;
  const failures = 1 + Math.max(0, ...failedJobs.filter(isAboutJob).map((failed) => failed.failures));
  const waitMs = waitAfter(outcome, failures);
  const until = kind === 'compact' && failures >= maxFailures && waitMs > 0 ? UNTIL_RELEASED : now + waitMs;
  const message =
    outcome.status === 'failed' ? outcome.message : 'its blocks were taken or changed, or its worker was lost';
  return newestThatFit([...others, { jobID, tenant, kind, blocks, failures, failedAt: now, message, until }]);
}

/** What planning must know of a tenant's running and failed jobs. Keys with nothing to say are left out. */
export function claimsOf(tenant: string, jobs: Job[], all: FailedJob[], now: number): Partial<TenantClaims> {
  const failedJobs = all.filter((failed) => failed.tenant === tenant);
  const [ofMerges, ofRetention] = [true, false].map((isMerge) =>
    failedJobs.filter((failed) => (failed.kind === 'compact') === isMerge),
  );
  const isInForce = (failed: FailedJob): boolean => now < failed.until;
  const claims = {
    busy: [...jobs, ...ofRetention.filter(isInForce)].flatMap((each) => each.blocks),
    unmergeable: ofMerges.filter(isInForce).flatMap((failed) => failed.blocks),
    failures: ofMerges
      .filter((failed) => !isInForce(failed))
      .map(({ blocks, failures, failedAt }) => ({ blocks, failures, failedAt })),
  };
  return Object.fromEntries(Object.entries(claims).filter(([, list]) => list.length > 0));
}

function waitAfter(outcome: JobOutcome, failures: number): number {
  // One abort means only that the plan was out of date.
  if (outcome.status === 'aborted' && failures === 1) return 0;
  return Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 2 ** (failures - 1));
}

function newestThatFit(failedJobs: FailedJob[]): FailedJob[] {
  let excess = failedJobs.reduce((sum, failed) => sum + failed.blocks.length, 0) - MAX_FAILED_BLOCKS;
  const kept = failedJobs.filter((failed) => {
    if (excess <= 0) return true;
    excess -= failed.blocks.length;
    return false;
  });
  return kept.map((failed, n) => (n < kept.length - MAX_MESSAGES ? { ...failed, message: undefined } : failed));
}
