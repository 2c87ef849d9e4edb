import { expect, test } from 'vitest';
import { searchTenant } from '../../../src/tempo/redaction/search-traces.js';
import { ReviveRig } from '../../helpers/rigs/revive-rig.js';
import { A, B, C, D, E, F, runJob, TENANT, TestBucket } from '../../helpers/rigs/test-bucket.js';

const TRACE = 'a'.repeat(32);

test('a live block that the store refuses is named, and the others are searched', async () => {
  const bucket = await TestBucket.with(A, B);
  const search = await searchTenant(bucket.worker(), TENANT, async ({ blockID }) => {
    if (blockID === A) throw new Error('access denied');
    return [TRACE];
  });
  expect(search).toMatchObject({ unsearchable: [{ block: A, message: 'access denied' }], live: [{ block: B }] });
});

test('a block that is replaced while it is searched is named as in flux', async () => {
  const bucket = await TestBucket.with(A);
  const search = await searchTenant(bucket.worker(), TENANT, async () => {
    if (bucket.having('meta.json').includes(A)) await bucket.compact([A], B);
    throw new Error('gone');
  });
  expect(search).toMatchObject({ unsearchable: [], isStale: true, inFlux: [A] });
});

test('a damaged block that a merge takes during the search is in flux, since nobody has searched the output', async () => {
  const rig = await ReviveRig.open();
  await rig.merge([A, B], E);
  await rig.cut(E, 'index');
  const underWay = await rig.prepare([E, C], F);
  const search = await searchTenant(rig.worker(), TENANT, async ({ blockID }) => {
    if (blockID === D) await runJob(rig.worker(), underWay);
    return [A, E, F].includes(blockID) ? [TRACE] : [];
  });
  expect(search).toMatchObject({ live: [], isStale: true, inFlux: [E] });
});

test('the successor of a holder is named as lost if it has no meta', async () => {
  const rig = await ReviveRig.open();
  await rig.merge([A, B], E);
  await rig.remove(E, 'meta.json');
  const search = await searchTenant(rig.worker(), TENANT, async ({ blockID }) => (blockID === A ? [TRACE] : []));
  expect(search).toMatchObject({ retired: [{ block: A }], lost: [E], isStale: false });
});

test('a retired holder that is the last copy of data that is not due is named as kept', async () => {
  const rig = await ReviveRig.open();
  await rig.merge([A, B], E);
  await rig.merge([C, D], F);
  await rig.remove(E);
  const find = async ({ blockID }: { blockID: string }) => ([A, C].includes(blockID) ? [TRACE] : []);
  expect((await searchTenant(rig.worker(), TENANT, find, () => false)).kept).toEqual([A]);
  expect((await searchTenant(rig.worker(), TENANT, find, () => true)).kept).toEqual([]);
});

test('a block that has lost its data is in flux until it is retired, since a merge may have read it before', async () => {
  const rig = await ReviveRig.open();
  await rig.merge([A, B], E);
  await rig.remove(E, 'data.parquet');
  const search = await searchTenant(rig.worker(), TENANT, async ({ blockID }) => {
    if (blockID === E) throw new Error('gone');
    return [];
  });
  expect(search).toMatchObject({ isStale: true, inFlux: [E] });
});
