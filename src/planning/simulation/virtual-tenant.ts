import type { Meta } from '../../commit/meta.js';
import type { Settings } from '../../config/settings.js';
import { HOUR } from '../../config/units.js';
import { type Families, planTenant } from '../plan.js';
import type { CompactJob } from '../types.js';
import type { StartingBlocks } from './workload.js';

interface VirtualBlock {
  meta: Meta;
  startsAt: number;
  endsAt: number;
  arrivedAt: number | undefined;
}

/** One tenant's blocklist, changed by jobs that only do arithmetic: an output is as large as its inputs. */
export class VirtualTenant {
  readonly name: string;
  queued: CompactJob[] = [];
  /** Blocks in jobs that have not started. */
  outstandingBlocks = 0;
  /** A poll is due or a job has ended, so another plan may find more. */
  needsPlan = true;
  private readonly blocks = new Map<string, VirtualBlock>();
  private readonly busy = new Set<string>();
  private readonly noCompact: StartingBlocks['noCompact'];
  private outputsMade = 0;

  constructor(
    { tenant, live, noCompact }: StartingBlocks,
    private readonly database: Families = { familyOf: () => '' },
  ) {
    this.name = tenant;
    this.noCompact = noCompact;
    for (const meta of live) this.add(meta, undefined);
  }

  get liveBlocks(): number {
    return this.blocks.size;
  }

  get backlog(): number {
    return this.outstandingBlocks + this.busy.size;
  }

  /** The blocks that overlap the tenant's newest hour of data. */
  get newestHourBlocks(): number {
    const ends = [...this.blocks.values()].map(({ endsAt }) => endsAt);
    const newest = ends.reduce((a, b) => Math.max(a, b), -Infinity);
    return ends.filter((end) => end > newest - HOUR).length;
  }

  add(meta: Meta, arrivedAt: number | undefined): void {
    const [startsAt, endsAt] = [Date.parse(meta.startTime), Date.parse(meta.endTime)];
    this.blocks.set(meta.blockID, { meta, startsAt, endsAt, arrivedAt });
  }

  plan(settings: Settings, now: number): void {
    const { name: tenant, blocks, busy, noCompact } = this;
    const live = [...blocks.values()].map(({ meta }) => meta);
    const arrivalOf = (id: string): number | undefined => blocks.get(id)?.arrivedAt;
    const plan = planTenant(this.database, { tenant, live, retired: [], busy, noCompact, arrivalOf }, settings, now);
    for (const job of plan.expire) for (const id of job.blocks) blocks.delete(id);
    this.queued = plan.compact;
    this.outstandingBlocks = plan.outstandingBlocks;
    this.needsPlan = false;
  }

  startNext(): CompactJob | undefined {
    const job = this.queued.shift();
    if (!job) return undefined;
    for (const id of job.blocks) this.busy.add(id);
    this.outstandingBlocks -= job.blocks.length;
    this.needsPlan ||= this.outstandingBlocks > 0;
    return job;
  }

  finish({ blocks, shards, level, bytes, traces }: CompactJob, now: number): void {
    const inputs = blocks.map((id) => this.blocks.get(id)!);
    for (const id of blocks) {
      this.blocks.delete(id);
      this.busy.delete(id);
    }
    const count = shards ?? 1;
    for (let index = 0; index < count; index++) {
      const meta: Meta = {
        ...inputs[0].meta,
        blockID: `output-${this.outputsMade++}`,
        startTime: new Date(Math.min(...inputs.map(({ startsAt }) => startsAt))).toISOString(),
        endTime: new Date(Math.max(...inputs.map(({ endsAt }) => endsAt))).toISOString(),
        compactionLevel: level,
        size: bytes / count,
        totalObjects: traces / count,
        ...(shards && { shard: { index, count } }),
      };
      this.add(meta, now);
    }
    this.needsPlan = true;
  }
}
