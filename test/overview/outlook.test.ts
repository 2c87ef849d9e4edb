import { beforeEach, describe, expect, it } from 'vitest';
import { confirmRetention } from '../../src/commit/retention/retention-hold.js';
import { readTenantTotals } from '../../src/overview/tenant-totals.js';
import { RETENTION } from '../helpers/data/retention-settings.js';
import { ReviveRig } from '../helpers/rigs/revive-rig.js';
import { A, B, C, D, E, F, HOUR, keyOf, MINUTE, TENANT } from '../helpers/rigs/test-bucket.js';
import { overviewOf } from './rig.js';

let rig: ReviveRig;
beforeEach(async () => void (rig = await ReviveRig.open()));

const overview = () => overviewOf(rig, { [RETENTION]: rig.retention });
const explain = (block: string) => overview().explain(block);
const status = async () => (await overview().status()).tenants[0];

describe('what is foretold is what the run does', () => {
  it('for the inputs of a damaged output', async () => {
    await rig.merge([A, B], E);
    await rig.cut(E);
    expect((await explain(E)).planning).toMatchObject({
      code: 'damaged',
      message: expect.stringContaining('has 20 bytes'),
    });
    expect(await explain(A)).toMatchObject({ planning: { code: 'coming-back' }, deletion: { notBefore: null } });
    expect(await status()).toMatchObject({ returningBlocks: 2, withheld: [] });

    await rig.work();
    expect(await rig.liveMetas()).toHaveLength(4);
    expect(await status()).toMatchObject({ returningBlocks: 0, withheld: [] });
    expect((await explain(A)).deletion.notBefore).not.toBeNull();
  });

  it('for a last copy that cannot come back', async () => {
    await rig.merge([A, B], E);
    for (const block of [A, B, E]) await rig.cut(block);
    await rig.settle();
    expect(rig.having('data.parquet')).toContain(A);
    expect(await explain(A)).toMatchObject({
      planning: { code: 'withheld' },
      deletion: { notBefore: null, message: expect.stringContaining(`its successor ${E} is not whole`) },
    });
    expect((await status()).withheld.map(({ block }) => block)).toEqual([A, B]);
  });

  it('for a block that is put back', async () => {
    const putBack = await rig.backUp(A);
    await rig.merge([A, B], E);
    await rig.settle();
    await putBack();
    expect((await explain(A)).planning.message).toContain('put back from a backup, and is retired again');
    expect((await status()).notes).toEqual([expect.stringMatching(/put back .*: 1/)]);
    await rig.work();
    expect((await explain(A)).state).toBe('retired');
  });

  it('for an expired block, under a hold and after the retention is raised', async () => {
    await rig.work();
    const until = new Date(rig.now + 24 * HOUR).toISOString().replace(/\.\d+/, '');
    rig.retention = '1h';
    await rig.settle();
    expect(rig.having('data.parquet')).toEqual([A, B, C, D]);
    expect((await explain(A)).deletion).toEqual({
      notBefore: until,
      message: expect.stringContaining('confirm-retention t 1h'),
    });

    rig.retention = '8760h';
    expect((await explain(A)).planning).toMatchObject({
      code: 'coming-back',
      message: expect.stringContaining('no longer due'),
    });
    await confirmRetention(rig.store, TENANT, HOUR);
    expect((await overviewOf(rig).explain(A)).deletion.message).toContain('no block_retention');
  });

  it('for an orphan, whose day counts from its first sighting', async () => {
    await rig.remove(A, 'meta.json');
    rig.now += 72 * HOUR;
    await rig.work();
    rig.now += HOUR;
    rig.now = Date.parse((await explain(A)).deletion.notBefore!) - MINUTE;
    await rig.work();
    expect(rig.having('data.parquet')).toContain(A);
    rig.now += 2 * MINUTE;
    await rig.work();
    expect(rig.having('data.parquet')).not.toContain(A);
  });

  it('for an orphan with foreign files, and a meta with no data', async () => {
    await rig.put(keyOf(F, 'data.parquet'));
    await rig.put(keyOf(F, 'notes.txt'));
    expect((await explain(F)).deletion).toEqual({ notBefore: null, message: expect.stringContaining('no block has') });

    await rig.merge([A, B], E);
    await rig.settle();
    for (const file of ['data.parquet', 'index', 'bloom']) await rig.remove(E, file);
    expect(await explain(E)).toMatchObject({
      state: 'incomplete',
      deletion: { message: expect.stringContaining('If no data') },
    });
  });
});

it('shows no folder that is no tenant', async () => {
  await rig.put(`wal/${A}+t+vParquet4/meta.json`, '{}');
  const seen = [(await overview().status()).tenants, await readTenantTotals(rig.worker(), [])];
  expect(seen.map((tenants) => tenants.map(({ tenant }) => tenant))).toEqual([[TENANT], [TENANT]]);
});
