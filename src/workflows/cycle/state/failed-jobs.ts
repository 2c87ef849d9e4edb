import type { Assigned, JobOutcome, TenantClaims } from '../../../activities/types.js';
import type { Job } from '../../../planning/types.js';

const MINUTE_MS = 60_000;
const FIRST_HOLD_MS = MINUTE_MS;
const LONGEST_HOLD_MS = 6 * 60 * MINUTE_MS;
const UNTIL_RELEASED = Number.MAX_SAFE_INTEGER;
/** Holds travel in the cycle's payloads. Beyond this many blocks the oldest are let go. */
export const MAX_HELD_BLOCKS = 3000;
/** For the same reason, only the newest holds keep their message. */
const MAX_MESSAGES = 100;

/** Blocks that a job could not finish with. Planning passes them over for a while, so the rest get their turn. */
export interface Hold {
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

export function isSetAside(hold: Hold): boolean {
  return hold.until === UNTIL_RELEASED;
}

/**
 * The holds once `job` has ended. Each failure in a row doubles the wait, and at `maxFailures` a merge is set aside.
 * Expiry and deletion never are, since a retention is a promise.
 */
export function holdsAfter(
  holds: Hold[],
  job: Assigned,
  outcome: JobOutcome,
  now: number,
  maxFailures: number,
): Hold[] {
  const isAboutJob = (hold: Hold): boolean =>
    hold.tenant === job.tenant && hold.blocks.some((block) => job.blocks.includes(block));
  // A lapsed hold is kept for a while, because it counts the failures.
  const others = holds.filter((hold) => !isAboutJob(hold) && now < hold.until + LONGEST_HOLD_MS);
  if (outcome.status !== 'failed' && outcome.status !== 'aborted') return others;
  // Its quarantine mark keeps a bad block out of the plans, and a hold would outlast its release.
  if (outcome.status === 'failed' && outcome.badBlock) return others;

  const { id: jobID, tenant, kind, blocks } = job;
  const failures = 1 + Math.max(0, ...holds.filter(isAboutJob).map((hold) => hold.failures));
  const waitMs = waitAfter(outcome, failures);
  const until = kind === 'compact' && failures >= maxFailures && waitMs > 0 ? UNTIL_RELEASED : now + waitMs;
  const message = outcome.status === 'failed' ? outcome.message : 'it lost its blocks or its worker';
  return newestThatFit([...others, { jobID, tenant, kind, blocks, failures, failedAt: now, message, until }]);
}

/** What planning must know of a tenant's running jobs and holds. Keys with nothing to say are left out. */
export function claimsOf(tenant: string, jobs: Job[], allHolds: Hold[], now: number): Partial<TenantClaims> {
  const holds = allHolds.filter((hold) => hold.tenant === tenant);
  const [ofMerges, ofRetention] = [true, false].map((isMerge) =>
    holds.filter((hold) => (hold.kind === 'compact') === isMerge),
  );
  const isInForce = (hold: Hold): boolean => now < hold.until;
  const claims = {
    busy: [...jobs, ...ofRetention.filter(isInForce)].flatMap((each) => each.blocks),
    unmergeable: ofMerges.filter(isInForce).flatMap((hold) => hold.blocks),
    failures: ofMerges
      .filter((hold) => !isInForce(hold))
      .map(({ blocks, failures, failedAt }) => ({ blocks, failures, failedAt })),
  };
  return Object.fromEntries(Object.entries(claims).filter(([, list]) => list.length > 0));
}

function waitAfter(outcome: JobOutcome, failures: number): number {
  // One abort means only that the plan was out of date.
  if (outcome.status === 'aborted' && failures === 1) return 0;
  return Math.min(LONGEST_HOLD_MS, FIRST_HOLD_MS * 2 ** (failures - 1));
}

function newestThatFit(holds: Hold[]): Hold[] {
  let excess = holds.reduce((sum, hold) => sum + hold.blocks.length, 0) - MAX_HELD_BLOCKS;
  const kept = holds.filter((hold) => {
    if (excess <= 0) return true;
    excess -= hold.blocks.length;
    return false;
  });
  return kept.map((hold, n) => (n < kept.length - MAX_MESSAGES ? { ...hold, message: undefined } : hold));
}
