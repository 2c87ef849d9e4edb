import { setTimeout as sleep } from 'node:timers/promises';
import { listFiles } from '../commit/blocks/block-files.js';
import { listPauses } from '../commit/control/pauses.js';
import type { Bucket, Database } from '../commit/database.js';
import { readGrace } from '../commit/index/grace-periods.js';
import type { BucketMemory } from '../commit/memory.js';
import { forEachTenant, listTenants, type TenantFailure } from '../commit/poll/tenants.js';
import type { SettingsSource } from '../config/settings.js';
import type { ObjectStore } from '../storage/object-store.js';
import { UsageError } from '../support/errors.js';
import { cached } from './cached.js';
import { explainBlock } from './explain.js';
import { formatTime, jobsOf, listBlocks, type Snapshot, snapshotOf } from './snapshot.js';
import { tenantStatus } from './status.js';
import { type Timeline, type TimelineBlock, timelineBlocks, timelineOf, type TimelineRequest } from './timeline.js';
import type { CycleView, Explanation, KafkaView, Status, TenantStatus } from './types.js';

const FRESH_MS = 2000;
/** A slower listing goes on behind the page, which meanwhile gets the one before. */
const PATIENCE_MS = 500;
/** An open page asks for the status more often than this. */
const WATCHED_MS = 30_000;

/** Neither reader throws: each tells of its trouble in `problem`. */
export interface OverviewSources {
  store: ObjectStore;
  database: Database;
  settings: SettingsSource;
  clock: () => number;
  readCycle(): Promise<CycleView>;
  readKafka(): Promise<KafkaView | null>;
}

interface SeenTenant {
  snapshot: Snapshot;
  status: TenantStatus;
  blocks?: TimelineBlock[];
}

interface SeenBucket {
  tenants: Map<string, SeenTenant>;
  failures: TenantFailure[];
  at: number;
}

/** What is kept while somebody looks. A large bucket's blocks take much memory. */
interface Watch {
  read(): Promise<SeenBucket>;
  last?: SeenBucket;
  expiry?: NodeJS.Timeout;
}

/** Answers an operator's questions from the bucket and the cycle. It writes nothing, and reads only when asked. */
export class Overview {
  private readonly cycle: () => Promise<CycleView>;
  private readonly kafka: () => Promise<KafkaView | null>;
  private watch: Watch | undefined;

  constructor(private readonly sources: OverviewSources) {
    this.cycle = cached(sources.readCycle, FRESH_MS / 2);
    this.kafka = cached(sources.readKafka, FRESH_MS);
  }

  /** Jobs and their progress are read more often than a large bucket is. */
  async status(): Promise<Status> {
    const [seen, cycle, kafka] = await Promise.all([this.look(), this.cycle(), this.kafka()]);
    const [{ tenants, failures, at }, { problem, url, workers, mergeThreads }] = [seen, cycle];
    return {
      bucket: this.sources.store.url,
      at: formatTime(at)!,
      cycle: { problem, url, workers, mergeThreads },
      kafka,
      tenants: [...tenants].map(([name, { status }]) => ({
        ...status,
        jobs: jobsOf(cycle, name),
      })),
      failures,
    };
  }

  /** As of the last status, so that zooming never waits for a listing. */
  async timeline(tenant: string, request: TimelineRequest): Promise<Timeline> {
    const seen = (this.watch?.last ?? (await this.look())).tenants.get(tenant);
    if (!seen) throw new UsageError(`${this.sources.store.url} has no tenant ${tenant}.`);
    const running = new Set(jobsOf(await this.cycle(), tenant).flatMap(({ blocks }) => blocks));
    return timelineOf((seen.blocks ??= timelineBlocks(seen.snapshot)), running, request);
  }

  /** While a page is open, as of its last status. Otherwise it lists only the tenants that may have the block. */
  async explain(block: string, tenant?: string): Promise<Explanation> {
    if (!this.sources.database.layout.isBlockID(block)) throw new UsageError(`"${block}" is not the id of a block.`);
    const { store } = this.sources;
    const { tenants, failures } =
      this.watch?.last ?? (await this.readBucket(new Map(), await this.suspects(block, tenant)));
    const cycle = await this.cycle();
    const found: Explanation[] = [];
    for (const [name, { snapshot }] of tenants) {
      if (tenant !== undefined && name !== tenant) continue;
      const grace = snapshot.poll.records.get(block)?.marker && (await readGrace(store, name));
      const jobs = [...jobsOf(cycle, name), ...snapshot.jobs];
      const explanation = explainBlock({ ...snapshot, jobs }, block, grace?.record.blocks ?? {}, cycle.problem);
      if (explanation) found.push(explanation);
    }
    if (found.length === 1) return found[0];
    if (found.length > 1) {
      const names = found.map((each) => `${each.tenant}/${block}`).join(', ');
      throw new UsageError(`Several tenants have that block. Name one: ${names}`);
    }
    if (failures.length > 0)
      throw new Error(`The tenant ${failures[0].tenant} could not be read: ${failures[0].message}`);
    throw new UsageError(`${store.url} has no block ${tenant ? `${tenant}/` : ''}${block}, nor one made from it.`);
  }

  private async look(): Promise<SeenBucket> {
    const memory: BucketMemory = new Map();
    const watch = (this.watch ??= { read: cached(() => this.readBucket(memory), FRESH_MS) });
    clearTimeout(watch.expiry);
    try {
      const reading = watch.read().then((seen) => (watch.last = seen));
      return await (watch.last ? Promise.race([reading, sleep(PATIENCE_MS, watch.last, { ref: false })]) : reading);
    } finally {
      clearTimeout(watch.expiry);
      watch.expiry = setTimeout(() => (this.watch = undefined), WATCHED_MS).unref();
    }
  }

  private bucket(memory: BucketMemory = new Map()): Bucket {
    const { store, database, settings, clock } = this.sources;
    return { store, database, clock, settings: settings.current(), memory };
  }

  /** A block that was deleted is known only to its successor, which any tenant may hold. */
  private async suspects(blockID: string, named?: string): Promise<string[]> {
    const bucket = this.bucket();
    const tenants = (await listTenants(bucket)).tenants.filter((each) => named === undefined || each === named);
    const { results } = await forEachTenant(bucket, tenants, async (tenantID) =>
      (await listFiles(bucket.store, { tenantID, blockID })).length > 0 ? [tenantID] : [],
    );
    return results.flat().length > 0 ? results.flat() : tenants;
  }

  private async readBucket(memory: BucketMemory, only?: string[]): Promise<SeenBucket> {
    const bucket = this.bucket(memory);
    const names = only ?? (await listTenants(bucket)).tenants;
    const pauses = await listPauses(bucket.store);
    const { results, failures } = await forEachTenant(bucket, names, (tenant) => listBlocks(bucket, tenant, pauses));
    const [cycle, at] = [await this.cycle(), bucket.clock()];
    const tenants = new Map<string, SeenTenant>();
    for (const listing of results.filter(({ poll }) => poll.isTenant)) {
      const snapshot = snapshotOf(listing, cycle, bucket.settings, at);
      tenants.set(listing.poll.tenant, { snapshot, status: tenantStatus(snapshot) });
    }
    return { tenants, failures, at };
  }
}
