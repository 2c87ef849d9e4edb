import { createHash, randomUUID } from 'node:crypto';
import type { Bucket } from '../../../src/commit/database.js';
import { deleteRetired, findMarkers } from '../../../src/commit/deletion/delete.js';
import { readIndex } from '../../../src/commit/index/read-index.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { discardJob } from '../../../src/commit/jobs/discard.js';
import { retireInputs } from '../../../src/commit/jobs/finish.js';
import type { BucketJob } from '../../../src/commit/jobs/job.js';
import { blockKey } from '../../../src/commit/meta.js';
import { pollTenant } from '../../../src/commit/poll/poll-tenant.js';
import { listTenants } from '../../../src/commit/poll/tenants.js';
import { DATA_FILE, META_FILE, NO_COMPACT_FLAG_FILE } from '../../../src/tempo/block/keys.js';
import type { BlockMeta } from '../../../src/tempo/block/meta.js';
import { buildRange } from '../../../src/tempo/builder/build-range.js';
import { builtBlockID } from '../../../src/tempo/builder/stored/built-block-ids.js';
import { buildStampOf } from '../../../src/tempo/builder/stored/built-blocks.js';
import { tempo } from '../../../src/tempo/database.js';
import { rowsOf, spansIn } from '../data/read-block.js';
import { namedTrace, RECORD_TIME } from '../data/records.js';
import { writeBlock } from '../data/write-block.js';
import { builderSettings } from '../servers/kafka-client.js';
import { inTempo } from './in-tempo.js';
import { mergeAndVerify } from './local-merger.js';
import { MemoryStore } from './memory-store.js';
import { MemoryTopic, type TopicInterceptor } from './memory-topic.js';

const HOUR = 3_600_000;
/** The format with the fewest columns, and small filters, since these tests build thousands of blocks. */
const QUICK = {
  'storage.trace.block.version': 'vParquet3',
  'storage.trace.block.bloom_filter_shard_size_bytes': 64,
  'tamp.merge.compression': 'snappy',
};

type SettingValues = Parameters<typeof builderSettings>[0];

const hashOf = (bytes: Uint8Array) => createHash('md5').update(bytes).digest('hex');
const idsOf = (blocks: { blockID: string }[]) => blocks.map(({ blockID }) => blockID);
const settingsByValues = new Map<string, Bucket['settings']>();
const namesByContent = new Map<string, string[]>();

/** One partition and a bucket, both in memory, with real builds and real merges between them. */
export class BuilderRig {
  readonly store = new MemoryStore({ now: () => this.now });
  readonly topic = new MemoryTopic();
  /** Breaches of the rules that hold at every moment. */
  readonly violations: string[] = [];
  private readonly publishedContents = new Map<string, string>();
  private highestCommit = 0;

  constructor(
    private readonly values: SettingValues = {},
    private readonly time = { now: RECORD_TIME + HOUR },
  ) {}

  get now() {
    return this.time.now;
  }

  set now(now: number) {
    this.time.now = now;
  }

  /** A new process, whose requests to the store and to Kafka pass through `intercept`. */
  builder(intercept: TopicInterceptor = async (_, perform) => perform(), values: SettingValues = {}) {
    const watched: TopicInterceptor = (call, perform) => intercept(call, () => this.watching(call, perform));
    const bucket = this.bucket(this.store.through(watched), values);
    const topic = this.topic.through(watched);
    const build = (until?: number) => buildRange(bucket, topic, { partition: 0, until });
    const drain = async () => {
      const reports = [];
      for (let report = await build(); report; report = await build()) reports.push(report);
      return reports;
    };
    return { build, drain };
  }

  bucket(store = this.store, values: SettingValues = {}): Bucket {
    const all = { ...QUICK, ...this.values, ...values };
    const key = JSON.stringify(all);
    const settings = settingsByValues.get(key) ?? builderSettings(all);
    settingsByValues.set(key, settings);
    return { store, database: tempo, settings, clock: () => this.now, memory: new Map() };
  }

  async poll(bucket = this.bucket()) {
    const { tenants } = await listTenants(bucket);
    const lists = [];
    for (const tenant of tenants) lists.push(await pollTenant(bucket, tenant));
    return lists;
  }

  /** Rewrites all of each tenant's blocks that may be merged as one, and deletes the blocks whose grace is over. */
  async compact(bucket = this.bucket()) {
    for (const { tenant, live, retired, noCompact, busy } of await this.poll(bucket)) {
      await deleteRetired(bucket, tenant, await findMarkers(bucket, tenant, idsOf(retired)));
      const metas = live.filter(({ blockID }) => !noCompact.has(blockID) && !busy.has(blockID));
      if (!metas.some((meta) => meta.compactionLevel === 0)) continue;
      for (const meta of metas) this.requireCommitted(meta);
      const inputs = metas.map((meta) => ({ store: this.store, meta }));
      const { meta, counts } = await mergeAndVerify(inputs, { compression: 'snappy' }, this.store);
      if (counts.duplicateSpans > 0) this.violations.push(`a merge of ${idsOf(metas)} met spans twice`);
      const job: BucketJob = { id: randomUUID(), tenant, kind: 'compact', inputs: idsOf(metas), outputs: [meta] };
      await ((await decideJob(bucket, job)) === 'commit' ? retireInputs(bucket, job) : discardJob(bucket, job));
    }
  }

  async compactAndDelete() {
    await this.compact();
    await this.poll();
    this.now += 2 * HOUR;
    await this.compact();
  }

  /** The name of each span in the blocks that a new index has as live, as often as it is stored, sorted. */
  async indexedSpans() {
    const names: string[] = [];
    for (const { tenant } of await this.poll()) {
      for (const { meta } of (await readIndex(inTempo(this.store), tenant))?.live ?? [])
        names.push(...(await this.spansOf(meta)));
    }
    return names.sort();
  }

  async spansOf(meta: BlockMeta) {
    const content = hashOf(this.store.objects.get(blockKey(meta, DATA_FILE))!.bytes);
    if (!namesByContent.has(content)) {
      const spans = (await rowsOf({ store: this.store, meta })).flatMap(spansIn);
      namesByContent.set(
        content,
        spans.map((span) => span.Name),
      );
    }
    return namesByContent.get(content)!;
  }

  flags() {
    return this.store.keys().filter((key) => key.endsWith(NO_COMPACT_FLAG_FILE));
  }

  json(key: string) {
    return JSON.parse(Buffer.from(this.store.objects.get(key)!.bytes).toString());
  }

  /** What Tempo's builder leaves if it dies before its commit. */
  async leaveTemposBlock(names: string[], offset: number, sequence = 1) {
    const tenantID = names[0].split('/')[0];
    const traces = names.map((name) => namedTrace(name)).sort((a, b) => Buffer.compare(a.id, b.id));
    const blockID = builtBlockID(tenantID, 0, offset, sequence);
    const { meta } = await writeBlock(this.store, traces, { tenantID, blockID });
    await this.store.put(blockKey(meta, NO_COMPACT_FLAG_FILE), new Uint8Array());
    return blockID;
  }

  private requireCommitted(meta: BlockMeta) {
    const stamp = buildStampOf(this.store.objects.get(blockKey(meta, META_FILE))!.bytes);
    if (stamp && stamp.end > this.highestCommit) this.violations.push(`${meta.blockID} is merged before its commit`);
  }

  private watching<Result>({ key }: { key: string }, perform: () => Result) {
    const result = perform();
    this.highestCommit = Math.max(this.highestCommit, this.topic.log.committed ?? 0);
    const folder = key.slice(0, key.lastIndexOf('/') + 1);
    const data = this.store.objects.get(folder + DATA_FILE);
    const known = this.publishedContents.get(folder);
    if (data && known && known !== hashOf(data.bytes)) this.violations.push(`${folder} has got other contents`);
    if (data && this.store.objects.has(folder + META_FILE)) this.publishedContents.set(folder, hashOf(data.bytes));
    return result;
  }
}
