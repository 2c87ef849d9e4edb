import type { TenantBacklog } from '../../../activities/types.js';
import type { Job } from '../../../planning/types.js';

/** What the queued jobs may add to the next run's input. Those beyond it are planned again. */
const MAX_CARRIED_BLOCKS = 1000;

/** A tenant that has work, or may have. The others are not kept. */
export interface TenantWork extends TenantBacklog {
  /** Compaction jobs that it may still start in this round. */
  turnLeft: number;
  /** How many merges the cycle had started when this tenant arrived or was last served. */
  waitingSince: number;
  /** Its blocks have changed since they were last listed. */
  changed: boolean;
  /** The next jobs of its latest plan. */
  queued: Job[];
  /** When no more than this many jobs are queued, the next plan is made while they run. */
  refillAt: number;
  /** Its latest listing was a plan, so a pass that waits for it comes next. */
  wasPlannedLast?: boolean;
}

/** Tuples keep thousands of tenants well below Temporal's payload limit. */
export type CarriedTenant = [
  tenant: string,
  priority: number,
  outstandingBlocks: number,
  retentionJobs: number,
  turnLeft: number,
  waitingSince: number,
  changed: number,
  shardSize: number,
  ...queued: Job[],
];

export const NO_REFILL = -1;

export function noBacklog(tenant: string): TenantBacklog {
  return { tenant, priority: 0, outstandingBlocks: 0, retentionJobs: 0 };
}

export function countBlocks(jobs: Job[]): number {
  return jobs.reduce((sum, job) => sum + job.blocks.length, 0);
}

export function carryTenants(tenants: TenantWork[]): CarriedTenant[] {
  let room = MAX_CARRIED_BLOCKS;
  const fits = (job: Job): boolean => (room -= job.blocks.length) >= 0;
  return tenants
    .toSorted((a, b) => a.waitingSince - b.waitingSince)
    .map((work) => {
      const { tenant, priority, outstandingBlocks, retentionJobs, turnLeft, waitingSince, shardSize = 0 } = work;
      const counts = [priority, outstandingBlocks, retentionJobs, turnLeft, waitingSince] as const;
      return [tenant, ...counts, Number(work.changed), shardSize, ...work.queued.filter(fits)];
    });
}

export function restoreTenant(carried: CarriedTenant): TenantWork {
  const [tenant, priority, outstandingBlocks, retentionJobs, turnLeft, waitingSince, changed, shardSize, ...queued] =
    carried;
  const backlog = { tenant, priority, outstandingBlocks, retentionJobs, shardSize };
  // A deep queue may have been cut short, so its refill does not wait.
  const refillAt = refillPointOf(queued) === NO_REFILL ? NO_REFILL : queued.length - 1;
  return { ...backlog, turnLeft, waitingSince, changed: changed === 1, queued, refillAt };
}

/** A short queue belongs to a small tenant, or to one of many: it is quick to plan, or others fill the gap. */
export function refillPointOf(queued: Job[]): number {
  return queued.length >= 16 ? Math.floor(queued.length / 2) : NO_REFILL;
}
