import { expect, test } from 'vitest';
import { listQuarantined, quarantine, quarantineIfLive, release } from '../../../src/commit/blocks/quarantine.js';
import { deleteRetired, findMarkers } from '../../../src/commit/deletion/delete.js';
import { readInputs } from '../../../src/commit/jobs/inputs.js';
import { pollTenant } from '../../../src/commit/poll/poll-tenant.js';
import { planTenant } from '../../../src/planning/plan.js';
import { tempo } from '../../../src/tempo/database.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { inTempo } from '../../helpers/rigs/in-tempo.js';
import {
  A,
  B,
  C,
  call,
  D,
  E,
  HOUR,
  keyOf,
  metaOf,
  nthCall,
  runJob,
  TENANT,
  TestBucket,
} from '../../helpers/rigs/test-bucket.js';

const at = (blockID: string) => ({ tenantID: TENANT, blockID });
const ONE_DAY_RETENTION = loadSettings(
  { flags: [{ name: 'backend_worker.compaction.block_retention', value: '24h' }] },
  {},
);

async function planned(bucket: TestBucket, kind: 'compact' | 'expire') {
  return planTenant(tempo, await bucket.refresh(), ONE_DAY_RETENTION, bucket.now)[kind].flatMap(({ blocks }) => blocks);
}

test('a marked block stays in the index and out of the plan, and a released one is in the next plan', async () => {
  const bucket = await TestBucket.with(A, B, C);
  await quarantine(bucket.store, at(A), 'operator', 'under study');
  expect(await planned(bucket, 'compact')).toEqual([B, C]);
  expect(await bucket.indexed()).toEqual({ live: [A, B, C], compacted: [] });
  expect(await listQuarantined(bucket.store, TENANT)).toEqual([
    { tenant: TENANT, blockID: A, cause: 'operator', reason: 'under study', markedAt: bucket.now },
  ]);

  expect([await release(bucket.store, at(A)), await release(bucket.store, at(A))]).toEqual([true, false]);
  expect(await planned(bucket, 'compact')).toEqual([A, B, C]);
});

test('a marked block still expires, and its mark goes when it does', async () => {
  const bucket = await TestBucket.with(A);
  await quarantine(bucket.store, at(A), 'bad-data', 'cut short');
  bucket.now += 25 * HOUR;
  expect(await planned(bucket, 'expire')).toEqual([A]);
  await runJob(bucket.worker(), bucket.expiry(A));
  await bucket.passGrace();
  expect(await listQuarantined(bucket.store, TENANT)).toHaveLength(1);

  await deleteRetired(bucket.worker(), TENANT, await findMarkers(bucket.worker(), TENANT, [A]), () => true);
  await bucket.refresh();
  expect(bucket.store.keys()).toEqual([]);
});

test('a mark stops a job that was planned before it, even one that has merged already', async () => {
  const bucket = await TestBucket.with(A, B);
  const job = await bucket.merged([A, B], C);
  await quarantine(bucket.store, at(B), 'operator', 'wait');
  expect(await readInputs(bucket.worker(), TENANT, [A, B])).toEqual({ unavailable: `block ${B} is in quarantine` });
  expect(await runJob(bucket.worker(), job)).toBe('abort');
});

test("only a live block is blamed, and never over an operator's reason", async () => {
  const bucket = await TestBucket.with(A, B, C);
  await bucket.markAsTempo(A);
  await quarantine(bucket.store, at(B), 'operator', 'under study');
  for (const id of [A, B, C, D]) await quarantineIfLive(inTempo(bucket.store), at(id), 'data.parquet is missing');
  expect(await listQuarantined(bucket.store, TENANT)).toMatchObject([
    { blockID: B, reason: 'under study' },
    { blockID: C, cause: 'bad-data' },
  ]);
});

test('a damaged mark still counts, and a mark is read only once', async () => {
  const bucket = await TestBucket.with(A, B, C);
  await bucket.put(`${TENANT}/tamp-quarantine-${A}.json`, '{"version":');
  const { calls, worker } = bucket.recordingWorker();
  for (let poll = 0; poll < 2; poll++) expect((await pollTenant(worker, TENANT)).noCompact).toEqual(new Set([A]));
  expect(calls.filter(call('get', 'quarantine'))).toHaveLength(1);
});

test('an empty and a half-written meta are quarantined and never swept, and the rest compact and expire', async () => {
  const bucket = await TestBucket.with(A, B, C, D);
  await bucket.put(keyOf(A, 'meta.json'), '');
  await bucket.put(keyOf(B, 'meta.json'), '{"format":"vPar');
  const damaged = [A, B].flatMap((id) => bucket.store.keys(keyOf(id, '')));

  expect(await planned(bucket, 'compact')).toEqual([C, D]);
  expect(await listQuarantined(bucket.store, TENANT)).toMatchObject([
    { blockID: A, cause: 'unreadable-meta', reason: 'meta.json is unreadable: it is empty' },
    { blockID: B, cause: 'unreadable-meta', reason: 'meta.json is unreadable: it is not valid JSON' },
  ]);
  await bucket.compact([C, D], E);
  bucket.now += 100 * HOUR;
  expect(await planned(bucket, 'expire')).toEqual([E]);
  expect((await bucket.refresh()).problems.map(({ kind }) => kind)).toEqual(['unreadable-meta', 'unreadable-meta']);
  expect(bucket.store.keys()).toEqual(expect.arrayContaining(damaged));
});

test('the mark for an unreadable meta is lifted once the meta parses', async () => {
  const bucket = await TestBucket.with(A, B);
  await bucket.put(keyOf(A, 'meta.json'), '');
  await bucket.refresh();
  await bucket.add(A);
  await bucket.refresh();
  expect(await listQuarantined(bucket.store, TENANT)).toEqual([]);
  expect(await planned(bucket, 'compact')).toEqual([A, B]);
});

test('one garbled reply, or a failed one, quarantines nothing', async () => {
  const bucket = await TestBucket.with(A);
  const isFirstRead = nthCall(1, call('get', 'meta.json'));
  const garbling = bucket.worker(async (it, perform) =>
    isFirstRead(it) ? { ...perform(), bytes: Buffer.from('{') } : perform(),
  );
  expect(await pollTenant(garbling, TENANT)).toMatchObject({ live: [metaOf(A)], problems: [] });

  await bucket.add(B);
  const failing = bucket.worker(async (it, perform) =>
    call('get', B)(it) ? Promise.reject(new Error('503')) : perform(),
  );
  await expect(pollTenant(failing, TENANT)).rejects.toThrow('503');
  expect(await listQuarantined(bucket.store, TENANT)).toEqual([]);
});

test('a meta above the size limit is quarantined without being fetched', async () => {
  const bucket = await TestBucket.with(A, B);
  await bucket.put(keyOf(A, 'meta.json'), ' '.repeat(2 ** 20 + 1));
  const { calls, worker } = bucket.recordingWorker();
  await pollTenant(worker, TENANT);
  expect(await listQuarantined(bucket.store, TENANT)).toMatchObject([
    { reason: expect.stringContaining('the limit is') },
  ]);
  expect(calls.filter(call('get', keyOf(A, 'meta.json')))).toEqual([]);
});
