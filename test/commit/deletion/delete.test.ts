import { expect, test } from 'vitest';
import { deleteRetired, findDeletable, findMarkers } from '../../../src/commit/deletion/delete.js';
import { readIndex } from '../../../src/commit/index/read-index.js';
import type { MarkedBlock } from '../../../src/commit/jobs/job.js';
import { pollTenant } from '../../../src/commit/poll/poll-tenant.js';
import { DeleteLockedError } from '../../../src/storage/object-store.js';
import { encodeProtoIndex } from '../../../src/tempo/blocklist/index-proto.js';
import { inTempo } from '../../helpers/rigs/in-tempo.js';
import {
  A,
  B,
  C,
  call,
  crashingAt,
  HOUR,
  isWrite,
  keyOf,
  metaOf,
  MINUTE,
  nthCall,
  runJob,
  TENANT,
  TestBucket,
} from '../../helpers/rigs/test-bucket.js';

/** A and B have just become C, and the index still has them live. */
async function justRetired() {
  const bucket = await TestBucket.with(A, B);
  await bucket.refresh();
  const retired = (await bucket.compact([A, B], C)) as MarkedBlock[];
  return { bucket, retired, tryDelete: (worker = bucket.worker()) => deleteRetired(worker, TENANT, retired) };
}

test('the grace period counts from the first index, and an early call is told what remains', async () => {
  const { bucket, retired, tryDelete } = await justRetired();
  bucket.now += 20 * MINUTE;
  await bucket.refresh();
  bucket.now += 45 * MINUTE;
  await bucket.refresh();
  const waitMs = 15 * MINUTE + 1000;
  expect(await tryDelete()).toEqual({ deleted: [], kept: [], waiting: retired, waitMs });
  expect(await findDeletable(bucket.worker(), TENANT, 0)).toEqual(new Set());

  bucket.now += waitMs;
  await bucket.refresh();
  expect(await findDeletable(bucket.worker(), TENANT, 0)).toEqual(new Set([A, B]));
  expect(await findDeletable(bucket.worker(), TENANT, 1)).toEqual(new Set());
  const done = { deleted: [A, B], kept: [], waiting: [], waitMs: 0 };
  expect([await tryDelete(), await tryDelete()]).toEqual([done, done]);
  expect(bucket.having()).toEqual([C]);
});

test('after hours with no index written, the whole grace period is still to come', async () => {
  const { bucket, retired, tryDelete } = await justRetired();
  bucket.now += 9 * HOUR;
  expect(await tryDelete()).toMatchObject({ waiting: retired, waitMs: HOUR });
  await bucket.refresh();
  expect(await tryDelete()).toMatchObject({ waiting: retired, waitMs: HOUR + 1000 });
});

test("no worker's clock shortens the grace period", async () => {
  const { bucket, retired, tryDelete } = await justRetired();
  const skewedBy = (ms: number) => ({ ...bucket.worker(), clock: () => bucket.now + ms });
  await pollTenant(skewedBy(-5 * HOUR), TENANT);
  await pollTenant(skewedBy(5 * HOUR), TENANT);
  expect((await tryDelete(skewedBy(5 * HOUR))).waiting).toEqual(retired);
});

test.each(['', 'garbage'])('a grace record that is lost or damaged starts the period again', async (content) => {
  const { bucket, retired, tryDelete } = await justRetired();
  await bucket.passGrace();
  await (content ? bucket.put('t/tamp-grace.json', content) : bucket.store.delete(['t/tamp-grace.json']));
  await bucket.refresh();
  expect((await tryDelete()).waiting).toEqual(retired);
  await bucket.passGrace();
  expect((await tryDelete()).deleted).toEqual([A, B]);
});

test("another writer's index that has a block live starts its period again, even across a crash", async () => {
  const { bucket, tryDelete } = await justRetired();
  await bucket.passGrace();
  const index = (await readIndex(inTempo(bucket.store), TENANT))!;
  await bucket.store.put('t/index.pb.zst', await encodeProtoIndex({ ...index, live: [{ meta: metaOf(A) }] }));
  expect(await tryDelete()).toMatchObject({ deleted: [B], waiting: [{ blockID: A }] });

  const crashing = bucket.worker(crashingAt(call('put', 'index.json.gz'), 'after'));
  await expect(pollTenant(crashing, TENANT)).rejects.toThrow('crash');
  await bucket.refresh();
  expect(await tryDelete()).toMatchObject({ waiting: [{ blockID: A }] });
});

test('nothing is deleted while an index file is missing', async () => {
  const { bucket, retired, tryDelete } = await justRetired();
  await bucket.passGrace();
  await bucket.store.delete(['t/index.json.gz']);
  expect((await tryDelete()).waiting).toEqual(retired);
});

test('a block that was restored, or retired anew, is not deleted by the first timer', async () => {
  const { bucket, tryDelete } = await justRetired();
  await bucket.passGrace();
  await bucket.add(A, B);
  await bucket.store.delete([A, B].map((id) => keyOf(id, 'meta.compacted.json')));
  const again = (await runJob(bucket.worker(), bucket.expiry(B))) as MarkedBlock[];
  expect(await tryDelete()).toMatchObject({ deleted: [], kept: [A, B] });
  await bucket.refresh();
  expect((await deleteRetired(bucket.worker(), TENANT, again)).waiting).toEqual(again);
});

test('an interrupted delete leaves the marker, and resumes', async () => {
  for (let n = 1; n <= 4; n++) {
    const { bucket, retired } = await justRetired();
    await bucket.passGrace();
    const crashing = bucket.worker(crashingAt(nthCall(n, isWrite)));
    await expect(deleteRetired(crashing, TENANT, retired.slice(0, 1))).rejects.toThrow('crash');
    await bucket.refresh();
    const found = await findMarkers(bucket.worker(), TENANT, [A, B, C]);
    expect((await deleteRetired(bucket.worker(), TENANT, found)).deleted).toEqual([A, B]);
    expect(bucket.having()).toEqual([C]);
  }
});

test('a block that the store will not delete holds up no other', async () => {
  const { bucket, tryDelete } = await justRetired();
  await bucket.passGrace();
  const locked = bucket.worker(async (it, perform) =>
    call('delete', A)(it) ? Promise.reject(new Error('locked')) : perform(),
  );
  await expect(tryDelete(locked)).rejects.toThrow('locked');
  expect(bucket.having()).toEqual([A, C]);
});

test("Tempo's markers count too; a foreign file stays, and every file of another format goes", async () => {
  const bucket = await TestBucket.with(A);
  await bucket.add(metaOf(B, { format: 'v2' }));
  for (const key of [keyOf(A, 'notes.txt'), keyOf(B, 'data')]) await bucket.put(key);
  for (const id of [A, B]) await bucket.markAsTempo(id);
  await bucket.passGrace();
  await deleteRetired(bucket.worker(), TENANT, await findMarkers(bucket.worker(), TENANT, [A, B]));
  await bucket.refresh();
  expect(bucket.store.keys()).toEqual([keyOf(A, 'notes.txt')]);
});

test('a locked meta.json holds up neither its job nor the deletion of the other inputs', async () => {
  const bucket = await TestBucket.with(A, B);
  const isLocked = call('delete', keyOf(A, 'meta.json'));
  const worker = bucket.worker(async (it, perform) => {
    if (isLocked(it)) throw new DeleteLockedError(it.key, 'legal hold');
    return perform();
  });
  const retired = (await runJob(worker, await bucket.merged([A, B], C))) as MarkedBlock[];
  await pollTenant(worker, TENANT);
  bucket.now += 2 * HOUR;
  expect((await pollTenant(worker, TENANT)).problems).toMatchObject([{ key: keyOf(A, 'meta.json') }]);

  await expect(deleteRetired(worker, TENANT, retired)).rejects.toThrow('locked');
  expect(bucket.having('data.parquet')).toEqual([A, C]);
  expect(await bucket.indexed()).toMatchObject({ live: [C] });
});
