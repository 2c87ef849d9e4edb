// Records a bucket with everything that Tamp stores, for test/commit/recorded-bucket.test.ts.
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { reviveBlocks } from '../src/activities/jobs/reviving.js';
import { scanForTraces } from '../src/activities/on-request/redacting.js';
import { copyExpired } from '../src/activities/on-request/restoring.js';
import { readMarker } from '../src/commit/blocks/block-files.js';
import { quarantine } from '../src/commit/blocks/quarantine.js';
import { CycleLead } from '../src/commit/control/cycle-lead.js';
import { ensureIdentity } from '../src/commit/control/identity.js';
import { Lease } from '../src/commit/control/lease.js';
import { setPause } from '../src/commit/control/pauses.js';
import { beginPurge, endPurge } from '../src/commit/deletion/purge.js';
import { decideJob } from '../src/commit/jobs/decide.js';
import { discardJob } from '../src/commit/jobs/discard.js';
import type { BucketJob } from '../src/commit/jobs/job.js';
import { pollTenant } from '../src/commit/poll/poll-tenant.js';
import { readBlocklist } from '../src/commit/poll/read-blocklist.js';
import { readStoreClock } from '../src/commit/store-clock.js';
import { FolderStore } from '../src/storage/folder/folder-store.js';
import { createTempoCompactor } from '../src/tempo/compactor.js';
import { mergeOptionsFor } from '../src/tempo/merge/options.js';
import { barIfRedacted } from '../src/tempo/redaction/barred.js';
import { writeRedaction } from '../src/tempo/redaction/redactions.js';
import { rewriteBlock } from '../src/tempo/redaction/rewrite-block.js';
import { namedRecord, namedTrace, RECORD_TIME } from '../test/helpers/data/records.js';
import { BuilderRig } from '../test/helpers/rigs/builder-rig.js';
import { inTempo } from '../test/helpers/rigs/in-tempo.js';
import { localMerger } from '../test/helpers/rigs/local-merger.js';
import { call, crashingAt, HOUR, nthCall, runJob } from '../test/helpers/rigs/test-bucket.js';

const [name] = process.argv.slice(2);
const folder = join('test/fixtures/recorded-buckets', name ?? '');
if (!name || existsSync(folder)) throw new Error('Give a new name, as in: npm run record-bucket -- v3');

let tenant = 'shop';
const rig = new BuilderRig();
const { store, topic } = rig;
const [bucket, merger] = [rig.bucket(), localMerger()];
const options = mergeOptionsFor(bucket.settings, tenant);

const dyingAt = (matches) => rig.bucket(store.through(crashingAt(matches)));
const traceOf = (span: string) => Buffer.from(namedTrace(span).id).toString('hex');

async function untilCrash(work: Promise<unknown>) {
  const outcome = await work.catch((error: Error) => error.message);
  if (outcome !== 'crash') throw new Error(`a step that was to crash ended with: ${outcome}`);
}

async function build(...spans: string[]) {
  topic.produce(...spans.map((span) => namedRecord(span)));
  return (await rig.builder().build())!.tenants[0].blockID!;
}

async function stored(ids: string[]) {
  const { live } = await readBlocklist(bucket, tenant);
  return live.filter(({ blockID }) => ids.includes(blockID)).map((meta) => ({ store, meta }));
}

async function compaction(id: string, inputs: string[], count = 1): Promise<BucketJob> {
  const blockIDs = Array.from({ length: count }, () => randomUUID());
  const result = await merger.split({ inputs: await stored(inputs), output: { store, blockIDs }, options });
  const outputs = result.outputs.map(({ meta, shard }) =>
    count > 1 ? { ...meta, shard: { index: shard, count } } : meta,
  );
  return { id, tenant, kind: 'compact', inputs, outputs };
}

async function restoration(id: string, block: string): Promise<BucketJob> {
  await runJob(bucket, { id: `expiry-before-${id}`, tenant, kind: 'expire', inputs: [block], outputs: [] });
  const copy = await copyExpired(bucket, merger, { id, tenant, block, keepMs: 24 * HOUR }, randomUUID());
  if ('refused' in copy) throw new Error(copy.refused);
  return { id, tenant, kind: 'restore', inputs: [block], outputs: [copy.meta], clearOf: copy.clearOf };
}

async function redact(id: string, input: string, span: string, { closes = true } = {}) {
  const request = { tenant, id };
  await writeRedaction(store, request, { traceIDs: [traceOf(span)] });
  const ids = { input, output: randomUUID() };
  const { outputs } = (await rewriteBlock(bucket, merger, request, ids, new AbortController().signal))!;
  await runJob(bucket, { id, tenant, kind: 'redact', inputs: [input], outputs, redaction: id });
  if (closes) await scanForTraces(bucket, merger, request, []);
}

async function recordJobs() {
  const split = await build('shop/split-1', 'shop/split-2', 'shop/split-3', 'shop/split-4');
  await runJob(bucket, await compaction('split', [split], 2));
  await redact('done', await build('shop/secret', 'shop/beside-secret'), 'shop/secret');
  await writeRedaction(store, { tenant, id: 'begun' }, { traceIDs: [traceOf('shop/absent')] });
  await runJob(bucket, await restoration('restore', await build('shop/restored')));
  const halfRestored = await restoration('half-restored', await build('shop/half-restored'));
  const merged = [await build('shop/merged-1'), await build('shop/merged-2')];
  const kept = await build('shop/kept');
  await rig.poll();

  await decideJob(bucket, halfRestored);
  const secondMarker = nthCall(2, call('putIfAbsent', 'meta.compacted.json'));
  await untilCrash(runJob(dyingAt(secondMarker), await compaction('half-done', merged)));
  await untilCrash(discardJob(dyingAt(call('delete', '')), await compaction('aborted', [kept])));
  await quarantine(store, { tenantID: tenant, blockID: kept }, 'operator', 'under study');
}

const keysOf = (block: string) => store.keys(`${tenant}/${block}/`);
const keeping = (retention: string) => rig.bucket(store, { 'backend_worker.compaction.block_retention': retention });

async function mergeAndLose(id: string, inputs: string[]) {
  const job = await compaction(id, inputs);
  await runJob(bucket, job);
  await store.delete(keysOf(job.outputs[0].blockID));
  return job.outputs[0].blockID;
}

function revive(block: string, worker = keeping('900000h')) {
  const job = { kind: 'revive' as const, tenant, blocks: [block], reason: '' };
  return reviveBlocks(worker, createTempoCompactor({ merger, mergeSlots: (work) => work() }), job);
}

/** What the guards against damage and wrong settings leave, in a tenant of its own. */
async function recordGuards() {
  tenant = 'guarded';
  const one = (name: string) => build(`${tenant}/${name}`);
  await revive(await mergeAndLose('lost', [await one('back-1'), await one('back-2')]));

  const parts = [await one('part-left'), await one('part-gone')];
  const partial = await mergeAndLose('partly-lost', parts);
  await store.delete(keysOf(parts[1]));
  await revive(partial);

  const expired = await one('not-due');
  await runJob(bucket, { id: 'wrong-expiry', tenant, kind: 'expire', inputs: [expired], outputs: [] });
  await revive(expired);

  const redacted = await build(`${tenant}/secret`);
  const backup = keysOf(redacted).map((key) => [key, store.objects.get(key)!.bytes] as const);
  await redact('unfinished', redacted, `${tenant}/secret`, { closes: false });
  await barIfRedacted(store, (await readMarker(inTempo(store), { tenantID: tenant, blockID: redacted }))!);
  await store.delete(keysOf(redacted));
  for (const [key, bytes] of backup) await store.put(key, bytes);

  await store.delete([`${tenant}/${await one('orphan')}/meta.json`]);
  rig.now += 2 * HOUR;
  for (const retention of ['2000000h', '900000h']) await pollTenant(keeping(retention), tenant);

  const lost = await mergeAndLose('lost-again', [await one('half-back')]);
  tenant = 'shop';
  return lost;
}

/** It comes last, since any poll would finish it. */
async function recordHalfRevival(lost: string) {
  tenant = 'guarded';
  await untilCrash(revive(lost, dyingAt(call('putIfAbsent', 'meta.compacted.json'))));
  tenant = 'shop';
}

/** Leaves a committed range, an abandoned one, and an open one that was replacing a block of Tempo's builder. */
async function recordRanges() {
  topic.produce({ key: 'no/tenant', timestamp: RECORD_TIME, value: Buffer.from('value') });
  await build('leaving/1');

  topic.produce(namedRecord('built/abandoned'));
  await untilCrash(rig.builder(crashingAt(call('commit' as never, ''))).build());
  topic.produce(namedRecord('built/skipped'));
  topic.log.committed = topic.log.records.length;
  await rig.builder().build();

  topic.produce(namedRecord('built/lost'), namedRecord('built/open'));
  topic.log.start = topic.log.records.length - 1;
  await rig.leaveTemposBlock(['built/open'], topic.log.start);
  await untilCrash(rig.builder(crashingAt(call('putIfAbsent', 'meta.compacted.json'))).build());
}

async function recordRootFiles() {
  await setPause(store, { kind: 'pause-compaction' });
  await setPause(store, { kind: 'pause-retention', tenant });
  await beginPurge(bucket, 'leaving');
  await endPurge(bucket, 'gone');
  const temporal = { namespaceID: 'first', namespace: 'default', address: 'temporal:7233', localServer: false };
  const owner = { ...temporal, host: 'worker-0', pid: 1, reports: { cycle: 'cycle', rank: 0 } };
  await new Lease(store, 'recorded', () => true).claim(owner);
  await ensureIdentity(store);
  await new CycleLead(store, { id: 'recorded', host: 'worker-0', pid: 1 }, { once: false }).renew(
    keeping('900000h').settings,
  );
  await readStoreClock(dyingAt(call('delete', 'tamp-probe-')).store).catch(() => undefined);
}

const lostOutput = await recordGuards();
await recordJobs();
await recordRanges();
await recordHalfRevival(lostOutput);
await recordRootFiles();
for (const [key, { bytes }] of store.objects) {
  mkdirSync(dirname(join(folder, key)), { recursive: true });
  writeFileSync(join(folder, key), bytes);
}
await new FolderStore(folder).upload(`${tenant}/index.json.gz`).write(Uint8Array.of(0));
console.log(`Recorded ${store.objects.size} objects in ${folder}`);
