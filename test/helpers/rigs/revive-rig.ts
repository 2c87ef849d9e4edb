import { randomUUID } from 'node:crypto';
import { decideExpiry, deleteIfAllowed } from '../../../src/activities/jobs/retiring.js';
import { reviveBlocks } from '../../../src/activities/jobs/reviving.js';
import { planJobs } from '../../../src/activities/polling/polling.js';
import { findMarkers } from '../../../src/commit/deletion/delete.js';
import { readIndex } from '../../../src/commit/index/read-index.js';
import { retireInputs } from '../../../src/commit/jobs/finish.js';
import { readInputs } from '../../../src/commit/jobs/inputs.js';
import type { BucketJob } from '../../../src/commit/jobs/job.js';
import { blockKey } from '../../../src/commit/meta.js';
import type { Job } from '../../../src/planning/types.js';
import { listAll } from '../../../src/storage/object-store.js';
import { serializeMeta } from '../../../src/tempo/block/meta-json.js';
import { createTempoCompactor } from '../../../src/tempo/compactor.js';
import { writeRedaction } from '../../../src/tempo/redaction/redactions.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { blocksIn, rowsOf, spansIn } from '../data/read-block.js';
import { FIXTURE_BUCKETS } from '../data/sample-buckets.js';
import { inTempo } from './in-tempo.js';
import { localMerger, MERGE_OPTIONS as options } from './local-merger.js';
import type { Interceptor } from './memory-store.js';
import { A, B, C, D, HOUR, keyOf, MINUTE, runJob, TENANT, TestBucket } from './test-bucket.js';

const ANY_SIZE = 1 << 30;
const merger = localMerger();
const compactor = createTempoCompactor({ merger, mergeSlots: <T>(work: () => Promise<T>) => work() });
const hex = (bytes: string) => Buffer.from(bytes, 'latin1').toString('hex');
const spansByData = new Map<string, string[]>();

/** Real blocks A to D, the real merge and the activities of retention, with no Temporal. hyparquet is the judge. */
export class ReviveRig extends TestBucket {
  retention = '8760h';
  isDisabled = false;
  skewMs = 0;

  static async open() {
    const rig = new ReviveRig();
    for (const [position, block] of blocksIn(`${FIXTURE_BUCKETS}/vparquet5-plain/input`).entries()) {
      const meta = { ...block.meta, tenantID: TENANT, blockID: [A, B, C, D][position] };
      rig.now = Math.max(rig.now, Date.parse(meta.endTime) + 48 * HOUR);
      for (const { key } of await listAll(block.store, blockKey(block.meta, ''))) {
        await rig.store.put(blockKey(meta, key.split('/')[2]), (await block.store.get(key, ANY_SIZE))!.bytes);
      }
      await rig.store.put(blockKey(meta, 'meta.json'), serializeMeta(meta));
    }
    return rig;
  }

  override worker(intercept?: Interceptor) {
    const flags = [
      { name: 'backend_worker.compaction.block_retention', value: this.retention },
      { name: 'overrides.defaults.compaction.compaction_disabled', value: String(this.isDisabled) },
    ];
    return { ...super.worker(intercept), settings: loadSettings({ flags }, {}), clock: () => this.now + this.skewMs };
  }

  /** Merged, or split, and not yet decided. */
  async prepare(inputs: string[], ...outputIDs: string[]): Promise<BucketJob> {
    const [store, count] = [this.store, outputIDs.length];
    const request = { inputs: await this.stored(inputs), options, output: { store, blockIDs: outputIDs } };
    const outputs = (await merger.split(request)).outputs.map(({ meta, shard: index }) =>
      count > 1 ? { ...meta, shard: { index, count } } : meta,
    );
    return { id: randomUUID(), tenant: TENANT, kind: 'compact', inputs, outputs };
  }

  async merge(inputs: string[], ...outputIDs: string[]) {
    await runJob(this.worker(), await this.prepare(inputs, ...outputIDs));
  }

  async redact(input: string, blockID: string, traceID: string, { closed = true } = {}) {
    const [address, traceIDs] = [{ tenant: TENANT, id: 'r' }, [traceID]];
    await writeRedaction(this.store, address, { traceIDs });
    const request = {
      input: (await this.stored([input]))[0],
      output: { store: this.store, blockID },
      traceIDs,
      options,
    };
    const outputs = (await merger.redact(request)).outputs.map(({ meta }) => meta);
    await runJob(this.worker(), {
      id: randomUUID(),
      tenant: TENANT,
      kind: 'redact',
      inputs: [input],
      outputs,
      redaction: 'r',
    });
    if (closed) await writeRedaction(this.store, address, { traceIDs, copies: this.having('meta.compacted.json') });
  }

  plan(worker = this.worker()) {
    return planJobs(worker, { tenant: TENANT, deleteAtOnce: true, maxCompactJobs: 0, maxRetentionJobs: 100 });
  }

  async run(job: Job, worker = this.worker()) {
    if (job.kind === 'revive') await reviveBlocks(worker, compactor, job);
    if (job.kind === 'delete') await this.tryDelete(...job.blocks);
    if (job.kind !== 'expire') return;
    const expiry = this.expiry(...job.blocks);
    if ((await decideExpiry(worker, expiry)) === 'commit') await retireInputs(worker, expiry);
  }

  /** As a job that wakes from its timer does, whatever a poll would say. */
  async tryDelete(...blocks: string[]) {
    const worker = this.worker();
    return deleteIfAllowed(worker, compactor, TENANT, await findMarkers(worker, TENANT, blocks));
  }

  /** Polls and works until nothing is planned. */
  async work() {
    for (let round = 0; round < 10; round++) {
      const { jobs } = await this.plan();
      if (jobs.length === 0) return;
      for (const job of jobs) await this.run(job);
    }
    throw new Error('the same work is planned again and again');
  }

  /** The same, over several grace periods. */
  async settle() {
    for (let period = 0; period < 4; period++) {
      await this.work();
      this.now += HOUR + MINUTE;
    }
    await this.work();
  }

  /** `trace/span/kind` for each span of each block that the index has live, or of the given ones, with any repeats. */
  async spans(...only: string[]) {
    const metas = only.length > 0 ? (await this.stored(only)).map(({ meta }) => meta) : await this.liveMetas();
    const spans = [];
    for (const meta of metas) {
      const data = Buffer.from((await this.store.get(blockKey(meta, 'data.parquet'), ANY_SIZE))!.bytes).toString(
        'latin1',
      );
      if (!spansByData.has(data)) {
        const rows = await rowsOf({ store: this.store, meta });
        spansByData.set(
          data,
          rows.flatMap((row) => spansIn(row).map((span) => `${hex(row.TraceID)}/${hex(span.SpanID)}/${span.Kind}`)),
        );
      }
      spans.push(...spansByData.get(data)!);
    }
    return spans.sort();
  }

  async liveMetas() {
    return (await readIndex(inTempo(this.store), TENANT))?.live.map(({ meta }) => meta) ?? [];
  }

  async cut(id: string, file = 'data.parquet') {
    await this.store.put(keyOf(id, file), (await this.store.get(keyOf(id, file), ANY_SIZE))!.bytes.subarray(0, 20));
  }

  async editMeta(id: string, from: RegExp, to: string) {
    const key = keyOf(id, 'meta.json');
    await this.put(
      key,
      Buffer.from((await this.store.get(key, ANY_SIZE))!.bytes)
        .toString()
        .replace(from, to),
    );
  }

  /** Leaves its size as it is. */
  async overwrite(id: string, change: (bytes: Buffer) => Buffer) {
    const key = keyOf(id, 'data.parquet');
    this.now += MINUTE;
    await this.store.put(key, change(Buffer.from((await this.store.get(key, ANY_SIZE))!.bytes)));
  }

  remove(id: string, file = '') {
    return this.store.delete(this.store.keys(keyOf(id, file)));
  }

  /** The result puts the blocks back as they are now. */
  async backUp(...ids: string[]) {
    const keys = ids.flatMap((id) => this.store.keys(keyOf(id, '')));
    const files = await Promise.all(
      keys.map(async (key) => [key, (await this.store.get(key, ANY_SIZE))!.bytes] as const),
    );
    return async () => {
      for (const [key, bytes] of files) await this.store.put(key, bytes);
    };
  }

  private async stored(ids: string[]) {
    const inputs = await readInputs(this.worker(), TENANT, ids);
    if ('unavailable' in inputs) throw new Error(inputs.unavailable);
    return inputs.metas.map((meta) => ({ store: this.store, meta }));
  }
}
