import type { Bucket } from '../../../src/commit/database.js';
import { readIndex } from '../../../src/commit/index/read-index.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { publishOutputs, retireInputs } from '../../../src/commit/jobs/finish.js';
import type { BucketJob } from '../../../src/commit/jobs/job.js';
import { blockKey } from '../../../src/commit/meta.js';
import { pollTenant } from '../../../src/commit/poll/poll-tenant.js';
import type { PollSettings } from '../../../src/config/settings.js';
import type { ObjectStore } from '../../../src/storage/object-store.js';
import { serializeMeta, type StoredMeta } from '../../../src/tempo/block/meta-json.js';
import type { TempoBucket } from '../../../src/tempo/bucket.js';
import { tempo } from '../../../src/tempo/database.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { inTempo } from './in-tempo.js';
import { type Interceptor, MemoryStore, type StoreCall } from './memory-store.js';

export const TENANT = 't';
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
/** Ids in the order in which a listing meets them. */
export const [A, B, C, D, E, F] = [1, 2, 3, 4, 5, 6].map(blockID);

/** A poll every 5 minutes, and a grace period of an hour. */
const DEFAULTS = loadSettings({}, {});

export function blockID(n: number) {
  return `${n.toString(16).padStart(8, '0')}-0000-4000-8000-000000000000`;
}

export function metaOf(id: string, changes: Partial<StoredMeta> = {}): StoredMeta {
  return {
    format: 'vParquet4',
    blockID: id,
    tenantID: TENANT,
    startTime: '2026-01-01T00:00:00Z',
    endTime: '2026-01-01T00:05:00.000000001Z',
    totalObjects: 1,
    size: 4,
    compactionLevel: 0,
    indexPageSize: 0,
    totalRecords: 1,
    bloomShards: 1,
    footerSize: 1,
    dedicatedColumns: [],
    replicationFactor: 1,
    ...changes,
  };
}

export const keyOf = (id: string, file: string) => `${TENANT}/${id}/${file}`;
export const idsOf = (blocks: { blockID: string }[]) => blocks.map((block) => block.blockID);
export const isWrite = ({ operation }: StoreCall) => ['put', 'putIfAbsent', 'upload', 'delete'].includes(operation);
export const call = (operation: StoreCall['operation'], keyPart: string) => (it: StoreCall) =>
  it.operation === operation && it.key.includes(keyPart);

export async function writeContent(store: ObjectStore, meta: StoredMeta) {
  for (const file of ['data.parquet', 'bloom-0', 'index']) await store.put(blockKey(meta, file), Buffer.from('PAR1'));
}

export async function runJob(worker: Bucket, job: BucketJob) {
  if ((await decideJob(worker, job)) === 'abort') return 'abort';
  await publishOutputs(worker, job);
  return retireInputs(worker, job);
}

/** Lets `meanwhile` run just before the first request that matches, as if the caller had stalled there. */
export function stallingAt(matches: (call: StoreCall) => boolean, meanwhile: () => Promise<unknown>): Interceptor {
  let stall: Promise<unknown> | undefined;
  return async (call, perform) => {
    if (!stall && matches(call)) stall = meanwhile();
    await stall;
    return perform();
  };
}

/** The first request that matches fails, as does every later one. */
export function crashingAt(matches: (call: StoreCall) => boolean, when: 'before' | 'after' = 'before'): Interceptor {
  let crashed = false;
  return async (call, perform) => {
    if (!crashed && !matches(call)) return perform();
    if (!crashed && when === 'after') perform();
    crashed = true;
    throw new Error('crash');
  };
}

export function nthCall(n: number, matches: (call: StoreCall) => boolean = () => true) {
  let seen = 0;
  return (call: StoreCall) => matches(call) && ++seen === n;
}

/** One tenant in a store in memory, on a clock that moves only when told. */
export class TestBucket {
  now = Date.parse('2026-01-01T01:00:00Z');
  readonly store: MemoryStore;
  private jobs = 0;

  constructor(options: { pageSize?: number; createsAtomically?: boolean } = {}) {
    this.store = new MemoryStore({ ...options, now: () => this.now });
  }

  static async with(...ids: string[]) {
    const bucket = new TestBucket();
    await bucket.add(...ids);
    return bucket;
  }

  /** A new process, with nothing in memory. */
  worker(intercept?: Interceptor, poll: Partial<PollSettings> = {}): TempoBucket {
    const settings = { ...DEFAULTS, poll: { ...DEFAULTS.poll, ...poll } };
    const store = intercept ? this.store.through(intercept) : this.store;
    return { store, database: tempo, clock: () => this.now, settings, memory: new Map() };
  }

  recordingWorker() {
    const calls: StoreCall[] = [];
    return { calls, worker: this.worker(async (call, perform) => (calls.push(call), perform())) };
  }

  async add(...blocks: (string | StoredMeta)[]) {
    for (const meta of blocks.map((block) => (typeof block === 'string' ? metaOf(block) : block))) {
      await writeContent(this.store, meta);
      await this.store.put(blockKey(meta, 'meta.json'), serializeMeta(meta));
    }
  }

  put(key: string, text = '') {
    return this.store.put(key, Buffer.from(text));
  }

  async json(key: string) {
    return JSON.parse(Buffer.from((await this.store.get(key))!.bytes).toString());
  }

  async markAsTempo(id: string) {
    await this.store.put(keyOf(id, 'meta.compacted.json'), (await this.store.get(keyOf(id, 'meta.json')))!.bytes);
    await this.store.delete([keyOf(id, 'meta.json')]);
  }

  /** A compaction whose merge is done, and that has yet to decide. */
  async merged(inputs: string[], ...outputIDs: string[]): Promise<BucketJob> {
    const outputs = outputIDs.map((id) => metaOf(id, { compactionLevel: 1 }));
    for (const output of outputs) await writeContent(this.store, output);
    return { id: `job${++this.jobs}`, tenant: TENANT, kind: 'compact', inputs, outputs };
  }

  expiry(...inputs: string[]): BucketJob {
    return { id: `job${++this.jobs}`, tenant: TENANT, kind: 'expire', inputs, outputs: [] };
  }

  async compact(inputs: string[], ...outputIDs: string[]) {
    return runJob(this.worker(), await this.merged(inputs, ...outputIDs));
  }

  refresh() {
    return pollTenant(this.worker(), TENANT);
  }

  /** Two polls, between which the grace period of every retired block passes. */
  async passGrace() {
    await this.refresh();
    this.now += HOUR + MINUTE;
    await this.refresh();
  }

  async indexed() {
    const index = await readIndex(inTempo(this.store), TENANT);
    const idsIn = (entries: { meta: StoredMeta }[]) => entries.map(({ meta }) => meta.blockID).sort();
    return index && { live: idsIn(index.live), compacted: idsIn(index.compacted) };
  }

  /** The blocks that have this file, or any file. */
  having(file = '') {
    const keys = this.store.keys(`${TENANT}/`).filter((key) => key.split('/').length > 2 && key.endsWith(file));
    return [...new Set(keys.map((key) => key.split('/')[1]))];
  }

  jobRecords() {
    return this.store.keys(`${TENANT}/tamp-job-`).map((key) => key.slice(`${TENANT}/tamp-job-`.length));
  }
}
