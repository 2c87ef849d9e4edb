import { expect, test } from 'vitest';
import { listPauses, pausedFor } from '../../../src/commit/control/pauses.js';
import type { Bucket } from '../../../src/commit/database.js';
import { beginPurge, endPurge, purgeSome, readContents } from '../../../src/commit/deletion/purge.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { retireInputs } from '../../../src/commit/jobs/finish.js';
import { listTenants } from '../../../src/commit/poll/tenants.js';
import { inTempo } from '../../helpers/rigs/in-tempo.js';
import {
  A,
  B,
  C,
  call,
  crashingAt,
  D,
  isWrite,
  MINUTE,
  nthCall,
  stallingAt,
  TENANT,
  TestBucket,
} from '../../helpers/rigs/test-bucket.js';

const OTHERS = [`${TENANT}-2/${A}/meta.json`, `${TENANT}2/index.json.gz`, `${TENANT}.txt`];

async function filledBucket() {
  const bucket = await TestBucket.with(A, B, C);
  await bucket.compact([A, B], D);
  await bucket.refresh();
  for (const key of [...OTHERS, `${TENANT}/notes/a.txt`]) await bucket.put(key, 'x');
  return bucket;
}

async function purge(worker: Bucket) {
  await beginPurge(worker, TENANT);
  const first = await purgeSome(worker, TENANT);
  while ((await purgeSome(worker, TENANT)).objects > 0);
  await endPurge(worker, TENANT);
  return first;
}

test('a preview writes nothing, and counts what the purge then deletes, which is one tenant only', async () => {
  const bucket = await filledBucket();
  const { calls, worker } = bucket.recordingWorker();
  const { blocks, objects, bytes, foreignObjects } = await readContents(inTempo(worker.store), TENANT);
  expect([calls.filter(isWrite), blocks, foreignObjects]).toEqual([[], [A, B, C, D], 1]);

  expect(await purge(worker)).toEqual({ objects, bytes, objectsLeft: 0, lateBlocks: 0 });
  expect(bucket.store.keys().sort()).toEqual([...OTHERS, `tamp-steer-purged.${TENANT}.json`].sort());
  expect((await listTenants(worker)).problems.map(({ key }) => key)).toEqual([`${TENANT}.txt`]);
});

test('after a crash at any write, no index names a missing file, no job may start, and it resumes', async () => {
  for (let write = 1; write <= 5; write++) {
    const bucket = await filledBucket();
    await expect(purge(bucket.worker(crashingAt(nthCall(write, isWrite), 'after')))).rejects.toThrow('crash');
    expect(Object.keys(pausedFor(await listPauses(bucket.store), TENANT))).toEqual(['compaction', 'retention']);
    expect(bucket.having('data.parquet')).toEqual(expect.arrayContaining((await bucket.indexed())?.live ?? []));

    await purge(bucket.worker());
    expect([bucket.store.keys(`${TENANT}/`), pausedFor(await listPauses(bucket.store), TENANT)]).toEqual([[], {}]);
  }
});

test('a block that arrives during the purge is counted, and one that arrives after it is safe from a zombie', async () => {
  const bucket = await TestBucket.with(A);
  await beginPurge(bucket.worker(), TENANT);
  bucket.now += MINUTE;
  await bucket.add(B);
  expect(await purge(bucket.worker())).toMatchObject({ objects: 8, lateBlocks: 1 });

  await bucket.add(C);
  await purgeSome(bucket.worker(), TENANT);
  expect(bucket.having('data.parquet')).toEqual([C]);
});

test.each(['intent', 'decision', 'meta.json'])('a merge that stalls before its %s never publishes', async (record) => {
  const bucket = await TestBucket.with(A, B);
  const job = await bucket.merged([A, B], C);
  const worker = bucket.worker(stallingAt(call('putIfAbsent', record), () => purge(bucket.worker())));
  if ((await decideJob(worker, job)) === 'commit') await retireInputs(worker, job);
  expect(bucket.store.keys('tamp-steer-purged')).toHaveLength(1);
  expect(bucket.having()).toEqual([]);
});

test.each(['', '..', 'a/b', 'overrides'])('%j is no tenant to purge', async (name) => {
  await expect(readContents(inTempo(new TestBucket().store), name)).rejects.toThrow('is not a tenant');
});

test('a folder is a tenant by what its files say, and not by their names', async () => {
  const bucket = await TestBucket.with(A);
  await bucket.put('website/index.json.gz', 'not an index');
  await bucket.store.put(`copy/${A}/meta.json`, bucket.store.objects.get(`${TENANT}/${A}/meta.json`)!.bytes);
  const isTenant = async (name: string) => (await readContents(inTempo(bucket.store), name)).isTenant;
  expect(await Promise.all([TENANT, 'website', 'copy'].map(isTenant))).toEqual([true, false, false]);
});
