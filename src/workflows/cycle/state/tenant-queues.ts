import type { TenantBacklog } from '../../../activities/types.js';
import type { Job } from '../../../planning/types.js';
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

export interface CarriedQueues {
  roundStartedAt: number;
  mergesStarted: number;
  tenants: CarriedTenant[];
  staleIndexes: string[];
}

/** A poll writes the index. A new-block check and a plan only read. */
export type ListingPurpose = 'poll' | 'new-block check' | 'plan';

interface Listing {
  since: number;
  purpose: ListingPurpose;
  /** Queued jobs that have started since. The listing takes their blocks to be free. */
  started: Job[];
}

/** What the queues must know of the rest of the schedule. */
interface Context {
  jobsPerRound(): number;
  hasRunningJob(tenant: string): boolean;
}

/** The tenants that have work: their queued jobs, their turns, and the listings of them that are under way. */
export class TenantQueues {
  private readonly work: Map<string, TenantWork>;
  /** By tenant. One listing at a time keeps an old index from overwriting a new. */
  private readonly listings = new Map<string, Listing>();
  private readonly stale: Set<string>;
  private roundStart: number;
  private mergesStarted: number;

  constructor(
    carried: Partial<CarriedQueues>,
    private readonly context: Context,
  ) {
    this.work = new Map(carried.tenants?.map(restoreTenant).map((work) => [work.tenant, work]));
    this.stale = new Set(carried.staleIndexes);
    this.roundStart = carried.roundStartedAt ?? 0;
    this.mergesStarted = carried.mergesStarted ?? 0;
  }

  /** A plan that is still on its way is lost, and is made again. */
  carry(): CarriedQueues {
    const tenants = [...this.values()].map((work) => (this.isListing(work.tenant) ? { ...work, changed: true } : work));
    return {
      roundStartedAt: this.roundStart,
      mergesStarted: this.mergesStarted,
      tenants: carryTenants(tenants),
      staleIndexes: [...this.stale].slice(0, MAX_CARRIED_STALE_INDEXES),
    };
  }

  get size(): number {
    return this.work.size;
  }

  get outstandingBlocks(): number {
    return [...this.values()].reduce((sum, work) => sum + work.outstandingBlocks, 0);
  }

  get roundStartedAt(): number {
    return this.roundStart;
  }

  /** The tenants with a job that has ended, or a block that was built, since their index was written. */
  get staleIndexes(): ReadonlySet<string> {
    return this.stale;
  }

  get isAnyListing(): boolean {
    return this.listings.size > 0;
  }

  get beingPlanned(): string[] {
    return [...this.listings].filter(([, { purpose }]) => purpose === 'plan').map(([tenant]) => tenant);
  }

  values(): Iterable<Readonly<TenantWork>> {
    return this.work.values();
  }

  get(tenant: string): Readonly<TenantWork> | undefined {
    return this.work.get(tenant);
  }

  isListing(tenant: string): boolean {
    return this.listings.has(tenant);
  }

  listingOf(tenant: string): Readonly<Listing> | undefined {
    return this.listings.get(tenant);
  }

  forgetPlans(): void {
    this.work.clear();
  }

  /** The next poll opens a round. */
  restartRounds(): void {
    this.roundStart = 0;
  }

  pollStarted(now: number): void {
    this.roundStart ||= now;
  }

  /** Every tenant may start `max_jobs_per_tenant` more. */
  roundStarted(now: number): void {
    for (const work of this.work.values()) work.turnLeft = this.context.jobsPerRound();
    this.roundStart = now;
  }

  listingStarted(tenant: string, now: number, purpose: ListingPurpose): void {
    this.listings.set(tenant, { since: now, purpose, started: [] });
    if (purpose === 'poll') this.stale.delete(tenant);
    const work = this.work.get(tenant);
    if (!work) return;
    // Only a plan puts what has changed into the queue.
    if (purpose === 'plan' || work.queued.length === 0) work.changed = false;
    if (purpose === 'plan') work.refillAt = NO_REFILL;
    work.wasPlannedLast = purpose === 'plan';
  }

  /** A tenant that could not be polled has no backlog, and so gets no job until a poll succeeds. */
  polled(tenant: string, found: TenantBacklog | undefined, admitsWork: boolean): void {
    const work = this.work.get(tenant);
    const backlog = work || admitsWork ? found : undefined;
    this.listingEnded(backlog ?? noBacklog(tenant), backlog ? (work?.queued ?? []) : []);
  }

  planned(backlog: TenantBacklog, jobs: Job[]): void {
    const taken = new Set(this.listings.get(backlog.tenant)?.started.flatMap((job) => job.blocks));
    const queued = jobs.filter((job) => !job.blocks.some((block) => taken.has(block)));
    this.workOf(backlog.tenant).refillAt = refillPointOf(queued);
    this.listingEnded(backlog, queued);
  }

  /** New blocks may outrank the tenant's queued jobs, so it is planned again even if it has some. */
  blocksArrived(tenant: string): void {
    Object.assign(this.workOf(tenant), { changed: true, refillAt: Infinity });
  }

  /** The new blocks are planned at once, and indexed at the next measurement. */
  blocksBuilt(tenants: string[]): void {
    for (const tenant of tenants) {
      this.blocksArrived(tenant);
      this.stale.add(tenant);
    }
  }

  jobStarted(job: Job): void {
    const work = this.workOf(job.tenant);
    work.queued = work.queued.filter((each) => each !== job);
    if (job.kind === 'compact') {
      work.turnLeft -= 1;
      work.waitingSince = ++this.mergesStarted;
      work.outstandingBlocks = Math.max(0, work.outstandingBlocks - job.blocks.length);
    } else {
      work.retentionJobs = Math.max(0, work.retentionJobs - 1);
    }
    this.listings.get(job.tenant)?.started.push(job);
  }

  jobEnded({ tenant }: Job): void {
    this.workOf(tenant).changed = true;
    this.stale.add(tenant);
  }

  private listingEnded(backlog: TenantBacklog, queued: Job[]): void {
    const started = this.listings.get(backlog.tenant)?.started ?? [];
    this.listings.delete(backlog.tenant);
    const work = Object.assign(this.workOf(backlog.tenant), { shardSize: 0 }, backlog, { queued });
    work.outstandingBlocks = Math.max(0, work.outstandingBlocks - countBlocks(started));
    const hasWork = work.outstandingBlocks > 0 || work.retentionJobs > 0 || queued.length > 0;
    if (!hasWork && !work.changed && !this.context.hasRunningJob(work.tenant)) this.work.delete(work.tenant);
  }

  private workOf(tenant: string): TenantWork {
    const work = this.work.get(tenant) ?? {
      ...noBacklog(tenant),
      turnLeft: this.context.jobsPerRound(),
      waitingSince: this.mergesStarted,
      changed: false,
      queued: [],
      refillAt: NO_REFILL,
    };
    this.work.set(tenant, work);
    return work;
  }
}
