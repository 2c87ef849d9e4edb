import type {
  Assigned,
  JobOutcome,
  Pacing,
  PlanResult,
  PollResult,
  TenantBacklog,
  TenantClaims,
  WorkerReport,
} from '../../../activities/types.js';
import type { Job } from '../../../planning/types.js';
import { claimsOf, type Hold, holdsAfter } from './failed-jobs.js';
import { Workforce } from './live-workers.js';
import { Chores, type ChoreTimes } from './periodic-tasks.js';
import { type CarriedPolls, type PollProgress, Polls } from './polls.js';
import { type RunTally, Tallies } from './run-totals.js';
import {
  type CarriedTenant,
  carryTenants,
  countBlocks,
  NO_REFILL,
  noBacklog,
  refillPointOf,
  restoreTenant,
  type TenantWork,
} from './tenant-work.js';

/** The others wait for the next poll. */
const MAX_CARRIED_STALE_INDEXES = 500;
/** In force until the first poll has read the settings, and so how soon that poll is tried again. */
const FIRST_PACING: Pacing = {
  pollIntervalMs: 30_000,
  runIntervalMs: 0,
  lookIntervalMs: 0,
  minCycleIntervalMs: 0,
  measureIntervalMs: 60_000,
  maxJobsPerTenant: 1,
  maxFailures: 1,
  retentionSlots: 0,
};

/** What one run of the cycle hands to the next, which in an upgrade is of a later version. */
export interface CarriedSchedule extends CarriedPolls, ChoreTimes {
  pacing: Pacing;
  roundStartedAt: number;
  mergesStarted: number;
  holds: Hold[];
  tallies: RunTally[];
  running: Assigned[];
  tenants: CarriedTenant[];
  workers: WorkerReport[];
  staleIndexes: string[];
}

/** A poll writes the index. A look, for new blocks, and a plan only read. */
type ListingPurpose = 'poll' | 'look' | 'plan';

interface Listing {
  since: number;
  purpose: ListingPurpose;
  /** Queued jobs that have started since. The listing takes their blocks to be free. */
  started: Job[];
}

/** All that the cycle knows. It is told what happened and when, and neither does I/O nor reads a clock. */
export class Schedule {
  pacing: Pacing;
  holds: Hold[];
  roundStartedAt: number;
  readonly polls: Polls;
  readonly chores: Chores;
  readonly tallies: Tallies;
  readonly workforce: Workforce;
  readonly tenants: Map<string, TenantWork>;
  /** By job id. A job leaves when it reports, not when its grace timer ends. */
  readonly running: Map<string, Assigned>;
  /** By tenant. One listing at a time keeps an old index from overwriting a new. */
  readonly listing = new Map<string, Listing>();
  /** The tenants with a job that has ended, or a block that was built, since their index was written. */
  readonly staleIndexes: Set<string>;
  private mergesStarted: number;

  constructor(carried: Partial<CarriedSchedule> = {}) {
    this.pacing = carried.pacing ?? FIRST_PACING;
    this.holds = carried.holds ?? [];
    this.roundStartedAt = carried.roundStartedAt ?? 0;
    this.mergesStarted = carried.mergesStarted ?? 0;
    this.polls = new Polls(carried);
    this.chores = new Chores(carried);
    this.tallies = new Tallies(carried.tallies);
    this.workforce = new Workforce(carried.workers);
    this.tenants = new Map(carried.tenants?.map(restoreTenant).map((work) => [work.tenant, work]));
    this.running = new Map(carried.running?.map((job) => [job.id, job]));
    this.staleIndexes = new Set(carried.staleIndexes);
  }

  /** A plan that is still on its way is lost, and is made again. */
  carry(): CarriedSchedule {
    const tenants = [...this.tenants.values()].map((work) =>
      this.listing.has(work.tenant) ? { ...work, changed: true } : work,
    );
    return {
      ...this.polls.carry(),
      ...this.chores.due,
      pacing: this.pacing,
      roundStartedAt: this.roundStartedAt,
      mergesStarted: this.mergesStarted,
      holds: this.holds,
      tallies: this.tallies.all,
      running: [...this.running.values()],
      tenants: carryTenants(tenants),
      workers: this.workforce.all,
      staleIndexes: [...this.staleIndexes].slice(0, MAX_CARRIED_STALE_INDEXES),
    };
  }

  get outstandingBlocks(): number {
    return [...this.tenants.values()].reduce((sum, work) => sum + work.outstandingBlocks, 0);
  }

  get isIdle(): boolean {
    return this.tenants.size === 0 && this.running.size === 0;
  }

  /** A run that waits to be settled gets its closing poll at once. */
  isPollDue(now: number): boolean {
    const needsClosingPoll = this.isIdle && this.listing.size === 0 && this.tallies.haveUnsettledRun;
    return this.polls.current !== undefined || now >= this.polls.nextAt || needsClosingPoll;
  }

  jobsOf(tenant: string): Assigned[] {
    return [...this.running.values()].filter((job) => job.tenant === tenant);
  }

  /** The new process may have other settings, and its operator may have mended what failed. */
  runStarted(runID: string): void {
    this.tallies.runStarted(runID);
    this.tenants.clear();
    this.holds = [];
    this.chores.due.nextCountAt = 0;
    this.trigger();
  }

  trigger(): void {
    this.polls.trigger();
    this.roundStartedAt = 0;
  }

  /** Or goes on with the poll that an earlier run of the cycle began. */
  pollStarted(now: number): PollProgress {
    if (this.polls.current) return this.polls.current;
    this.roundStartedAt ||= now;
    return this.polls.started(now, this.tallies.runIDs);
  }

  /** `wasListed` is false if the tenants could not be listed. */
  pollEnded(wasListed: boolean): void {
    const { runIDs, census, isOutdated } = this.polls.ended(this.pacing, wasListed);
    this.tallies.pollEnded(runIDs, wasListed ? census : undefined, this.isIdle && !isOutdated);
  }

  listingStarted(tenant: string, now: number, purpose: ListingPurpose = 'poll'): TenantClaims {
    this.listing.set(tenant, { since: now, purpose, started: [] });
    if (purpose === 'poll') this.staleIndexes.delete(tenant);
    const work = this.tenants.get(tenant);
    // Only a plan puts what has changed into the queue.
    if (work && (purpose === 'plan' || work.queued.length === 0)) work.changed = false;
    if (work && purpose === 'plan') work.refillAt = NO_REFILL;
    if (work) work.wasPlannedLast = purpose === 'plan';

    // Undefined keeps a key out of the payload.
    const wishes = {
      deleteAtOnce: this.tallies.haveUnsettledRun || undefined,
      readOnly: purpose !== 'poll' || undefined,
    };
    return { tenant, ...wishes, ...claimsOf(tenant, this.jobsOf(tenant), this.holds, now) };
  }

  /** A tenant that could not be polled has no backlog in the result, and so gets no job until a poll succeeds. */
  tenantsPolled(tenants: string[], result: Pick<PollResult, 'backlogs' | 'faults'>, admitsWork = true): void {
    for (const tenant of tenants) {
      const work = this.tenants.get(tenant);
      const backlog = work || admitsWork ? result.backlogs.find((each) => each.tenant === tenant) : undefined;
      this.listingEnded(backlog ?? noBacklog(tenant), backlog ? (work?.queued ?? []) : []);
    }
    for (const fault of result.faults) this.tallies.faultFound(fault);
  }

  tenantPlanned({ backlog, jobs, faults = [] }: PlanResult): void {
    const taken = new Set(this.listing.get(backlog.tenant)?.started.flatMap((job) => job.blocks));
    const queued = jobs.filter((job) => !job.blocks.some((block) => taken.has(block)));
    this.workOf(backlog.tenant).refillAt = refillPointOf(queued);
    this.listingEnded(backlog, queued);
    for (const fault of faults) this.tallies.faultFound(fault);
  }

  /** New blocks may outrank the tenant's queued jobs, so it is planned again even if it has some. */
  blocksArrived(tenant: string): void {
    Object.assign(this.workOf(tenant), { changed: true, refillAt: Infinity });
  }

  /** The new blocks are planned at once, and indexed at the next measurement. */
  blocksBuilt(tenants: string[]): void {
    for (const tenant of tenants) {
      this.blocksArrived(tenant);
      this.staleIndexes.add(tenant);
    }
  }

  /** Every tenant may start `max_jobs_per_tenant` more. */
  roundStarted(now: number): void {
    for (const work of this.tenants.values()) work.turnLeft = this.pacing.maxJobsPerTenant;
    this.roundStartedAt = now;
  }

  jobStarted(job: Job, id: string, worker?: string): Assigned {
    const work = this.workOf(job.tenant);
    work.queued = work.queued.filter((each) => each !== job);
    if (job.kind === 'compact') {
      work.turnLeft -= 1;
      work.waitingSince = ++this.mergesStarted;
      work.outstandingBlocks = Math.max(0, work.outstandingBlocks - job.blocks.length);
    } else {
      work.retentionJobs = Math.max(0, work.retentionJobs - 1);
    }
    this.listing.get(job.tenant)?.started.push(job);
    const assigned = { ...job, id, worker };
    this.running.set(id, assigned);
    return assigned;
  }

  /** A second report of one job is ignored. */
  jobEnded(id: string, outcome: JobOutcome, now: number): void {
    const job = this.running.get(id);
    if (!job) return;
    this.running.delete(id);
    this.workOf(job.tenant).changed = true;
    this.staleIndexes.add(job.tenant);
    this.polls.jobEnded();
    this.holds = holdsAfter(this.holds, job, outcome, now, this.pacing.maxFailures);
    if (outcome.status === 'aborted' && outcome.lostWorker) {
      this.workforce.report({ id: outcome.lostWorker, threads: 0 });
    }
    this.tallies.jobEnded(job, outcome);
  }

  /** The blocks of these jobs are planned again, as if they had never failed. */
  release(jobIDs: string[]): void {
    for (const hold of this.holds) if (jobIDs.includes(hold.jobID)) this.blocksArrived(hold.tenant);
    this.holds = this.holds.filter((hold) => !jobIDs.includes(hold.jobID));
  }

  private listingEnded(backlog: TenantBacklog, queued: Job[]): void {
    const started = this.listing.get(backlog.tenant)?.started ?? [];
    this.listing.delete(backlog.tenant);
    const work = Object.assign(this.workOf(backlog.tenant), { shardSize: 0 }, backlog, { queued });
    work.outstandingBlocks = Math.max(0, work.outstandingBlocks - countBlocks(started));
    const hasWork = work.outstandingBlocks > 0 || work.retentionJobs > 0 || queued.length > 0;
    if (!hasWork && !work.changed && this.jobsOf(work.tenant).length === 0) this.tenants.delete(work.tenant);
  }

  private workOf(tenant: string): TenantWork {
    const work = this.tenants.get(tenant) ?? {
      ...noBacklog(tenant),
      turnLeft: this.pacing.maxJobsPerTenant,
      waitingSince: this.mergesStarted,
      changed: false,
      queued: [],
      refillAt: NO_REFILL,
    };
    this.tenants.set(tenant, work);
    return work;
  }
}
