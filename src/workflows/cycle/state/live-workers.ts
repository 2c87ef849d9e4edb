import type { WorkerReport } from '../../../activities/types.js';

/** Half as many jobs again as threads, so that no thread idles while a job commits or the next one starts. */
const SLOTS_PER_THREAD = 1.5;
/** Temporal advises against more pending children than this. */
const MAX_SLOTS = 500;
/** One thread in this many is kept from large jobs. */
const THREADS_PER_SPARE = 8;

/** The live workers, as they have reported themselves. */
export class LiveWorkers {
  private readonly byID = new Map<string, WorkerReport>();
  private readonly rankings = new Map<string, WorkerReport[]>();

  constructor(workers: WorkerReport[] = []) {
    for (const worker of workers) this.report(worker);
  }

  get all(): WorkerReport[] {
    return [...this.byID.values()];
  }

  get threads(): number {
    return this.all.reduce((sum, worker) => sum + worker.threads, 0);
  }

  get slots(): number {
    return Math.min(MAX_SLOTS, slotsOf(this.threads));
  }

  /** All but a few threads, unless there is only one. */
  get largeJobSlots(): number {
    const threads = Math.min(this.threads, Math.floor(MAX_SLOTS / SLOTS_PER_THREAD));
    return Math.max(1, threads - Math.ceil(threads / THREADS_PER_SPARE));
  }

  /** A worker with no threads has left. */
  report(worker: WorkerReport): void {
    if ((this.byID.get(worker.id)?.threads ?? 0) === worker.threads) return;
    if (worker.threads > 0) this.byID.set(worker.id, worker);
    else this.byID.delete(worker.id);
    this.rankings.clear();
  }

  /**
   * The workers that may merge a tenant's blocks. Each tenant ranks all workers by a hash of both names (rendezvous
   * hashing), so one that comes or goes changes a shard by at most that one member.
   */
  shardOf(tenant: string, size: number): WorkerReport[] {
    let ranking = this.rankings.get(tenant);
    if (!ranking) {
      const scored = this.all.map((worker) => ({ worker, score: hash(`${tenant}/${worker.id}`) }));
      ranking = scored.sort((a, b) => b.score - a.score).map(({ worker }) => worker);
      this.rankings.set(tenant, ranking);
    }
    return ranking.slice(0, size);
  }
}

export function slotsOf(threads: number): number {
  return Math.ceil(threads * SLOTS_PER_THREAD);
}

/** FNV-1a and a final mix, since names differ in few letters. Workflow code has no crypto module. */
function hash(text: string): number {
  let state = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) state = Math.imul(state ^ text.charCodeAt(at), 0x01000193);
  state = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
  state = Math.imul(state ^ (state >>> 13), 0xc2b2ae35);
  return (state ^ (state >>> 16)) >>> 0;
}
