// What format 2 adds to format 1. The bucket is written by scripts/record-bucket.ts.

import { join } from 'node:path';
import { expect, test } from 'vitest';
import { reviveBlocks } from '../../src/activities/jobs/reviving.js';
import { planJobs } from '../../src/activities/polling/polling.js';
import { cycleRecordKey, readCycleRecord } from '../../src/commit/control/cycle-settings.js';
import { readIdentity } from '../../src/commit/control/identity.js';
import { listJobs, readJob } from '../../src/commit/jobs/job-records.js';
import { readBlocklist } from '../../src/commit/poll/read-blocklist.js';
import { listTenants } from '../../src/commit/poll/tenants.js';
import { retentionForDeletes } from '../../src/commit/retention/retention-hold.js';
import { FolderStore } from '../../src/storage/folder/folder-store.js';
import { listAll } from '../../src/storage/object-store.js';
import { createTempoCompactor } from '../../src/tempo/compactor.js';
import { BuilderRig } from '../helpers/rigs/builder-rig.js';
import { inTempo } from '../helpers/rigs/in-tempo.js';
import { localMerger } from '../helpers/rigs/local-merger.js';
import { HOUR } from '../helpers/rigs/test-bucket.js';

const recorded = new FolderStore(join(import.meta.dirname, '../fixtures/recorded-buckets/v2'));
const tenant = 'guarded';

async function load() {
  const rig = new BuilderRig({ 'backend_worker.compaction.block_retention': '900000h' });
  for (const { key } of await listAll(recorded, ''))
    await rig.store.put(key, (await recorded.get(key, Infinity))!.bytes);
  return rig;
}

test('the bucket of format 2 has an identity, the settings of its cycle and a held retention', async () => {
  const bucket = (await load()).bucket();
  expect((await listTenants(bucket)).problems).toEqual([]);
  expect(await readIdentity(bucket.store)).toMatch(/^[0-9a-f]{12}$/);
  const { record } = (await readCycleRecord(bucket.store, cycleRecordKey(bucket.settings)))!;
  expect(record).toMatchObject({ leader: { host: 'worker-0' }, hasLeft: false });
  expect(await retentionForDeletes(bucket, tenant)).toMatchObject({
    retentionMs: 2_000_000 * HOUR,
    hold: { to: { ms: 900_000 * HOUR } },
  });
});

test('its markers, stamps, sighting and half-done revival are read', async () => {
  const rig = await load();
  const { records, listing, barred, problems } = await readBlocklist(rig.bucket(), tenant);
  const retirements = [...records.values()].flatMap(({ retirement }) => retirement ?? []);
  const having = (reason: string) => retirements.filter((each) => each.reason === reason);
  expect([problems, barred.size, listing.sightings.size]).toEqual([[], 1, 1]);
  expect([having('revive').length, having('put-back').length]).toEqual([1, 1]);
  expect(
    having('withdraw')
      .map(({ onlyFrom, shares }) => [shares?.length, onlyFrom?.length ?? 0])
      .sort(),
  ).toEqual([
    [1, 1],
    [2, 0],
  ]);
  expect(
    having('compact')
      .map(({ inputs }) => inputs)
      .sort(),
  ).toEqual([1, 2, 2, 2]);
  const copies = [...records.values()].filter(({ publication }) => publication?.shares);
  expect(copies.map(({ publication }) => publication!.sideBytes! > 0)).toEqual([true, true, true, true]);

  const [job] = await listJobs(rig.store, tenant);
  expect(await readJob(inTempo(rig.store), job)).toMatchObject({
    status: 'committed',
    intent: { job: { kind: 'revive', revived: { isPartial: false }, outputs: [{ sideBytes: expect.any(Number) }] } },
  });
});

test('its half-done work is finished, with each span once and the redacted one gone', async () => {
  const rig = await load();
  const { jobs } = await planJobs(rig.bucket(), { tenant, maxCompactJobs: 0, maxRetentionJobs: 10 });
  expect(jobs).toMatchObject([{ kind: 'revive' }]);
  await reviveBlocks(
    rig.bucket(),
    createTempoCompactor({ merger: localMerger(), mergeSlots: (work) => work() }),
    jobs[0] as never,
  );
  const spans = ['back-1', 'back-2', 'half-back', 'not-due', 'part-left'].map((name) => `${tenant}/${name}`);
  const served = await rig.indexedSpans();
  expect(served.filter((name) => name.startsWith(tenant))).toEqual(spans);
  expect(served.filter((name) => name.startsWith('shop'))).toHaveLength(10);
  expect(rig.store.keys().filter((key) => key.endsWith('.intent.json'))).toEqual([]);
});
