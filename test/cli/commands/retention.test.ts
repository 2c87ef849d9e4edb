import { describe, expect, it } from 'vitest';
import { CycleLead } from '../../../src/commit/control/cycle-lead.js';
import { readBlocklist } from '../../../src/commit/poll/read-blocklist.js';
import { recordRetention } from '../../../src/commit/retention/retention-hold.js';
import { requireStorage } from '../../../src/config/settings.js';
import { DAY } from '../../../src/config/units.js';
import { openStore } from '../../../src/storage/open-store.js';
import { tempo } from '../../../src/tempo/database.js';
import { RETENTION } from '../../helpers/data/retention-settings.js';
import { addBlocks, scratchFolder } from '../../helpers/data/sample-buckets.js';
import { loadFlags } from '../../helpers/data/settings-files.js';
import { jsonOf, runTamp, startTamp } from '../../helpers/servers/tamp-process.js';

/** The tenant `shop` has four blocks that are ten days old, and their four twins from an hour ago. */
async function bucketPolledUnder(...retentions: string[]) {
  const folder = scratchFolder();
  for (const age of [10 * DAY, DAY / 24]) {
    const time = new Date(Date.now() - age).toISOString();
    addBlocks(folder, 4, { tenantID: 'shop', startTime: time, endTime: time });
  }
  for (const retention of retentions) {
    const settings = loadFlags({ [RETENTION]: retention }, { bucket: folder });
    const bucket = {
      store: await openStore(requireStorage(settings)),
      database: tempo,
      settings,
      clock: Date.now,
      memory: new Map(),
    };
    await recordRetention(bucket, await readBlocklist(bucket, 'shop'));
  }
  return folder;
}

describe('what a retention would take', () => {
  it('is told by plan, with the hold that it would meet', async () => {
    const args = ['plan', '--bucket', await bucketPolledUnder('336h'), `-${RETENTION}=48h`];
    expect((await runTamp(args)).stdout).toMatch(
      /48h .* would take 50% of shop: 328.0 kB in 4 of 8 blocks.* from 336h/,
    );
    expect((await jsonOf(startTamp([...args, '--json']))).expiring).toMatchObject([
      { tenant: 'shop', retention: '48h', share: 0.5, blocks: 4, liveBlocks: 8, held: true },
    ]);
  });

  it.each([
    ['336h', 'ok', 'No block would expire now.'],
    ['48h', 'ok', 'would take 50% of shop'],
    ['6m', 'warning', 'would take 100% of shop'],
  ])('is told by doctor under %s', async (retention, status, detail) => {
    const args = ['doctor', '--json', '--bucket', await bucketPolledUnder(), `-${RETENTION}=${retention}`];
    const { checks } = await jsonOf(startTamp(args));
    expect(checks).toContainEqual({ name: 'retention', status, detail: expect.stringContaining(detail) });
  });
});

it("doctor warns of settings that would destroy more than the cycle's", async () => {
  const bucket = await bucketPolledUnder();
  const settings = loadFlags({ [RETENTION]: '999h' }, { bucket });
  const store = await openStore(requireStorage(settings));
  await new CycleLead(store, { id: 'run', host: 'a', pid: 1 }, { once: false }).renew(settings);
  const { stdout } = await runTamp(['doctor', '--bucket', bucket, `-${RETENTION}=998h`]);
  expect(stdout).toMatch(/warning +settings .* is 998h here and 999h in the cycle/);
});

describe('a held retention', () => {
  const holdIn = async (bucket: string) =>
    (await jsonOf(startTamp(['status', '--json', '--bucket', bucket]))).tenants[0].retentionHold;

  it('is shown by status, whatever its own settings', async () => {
    const bucket = await bucketPolledUnder('336h', '48h');
    expect(await holdIn(bucket)).toMatchObject({ from: '336h', to: '48h', command: 'tamp confirm-retention shop 48h' });
    const { stdout } = await runTamp(['status', '--bucket', bucket]);
    expect(stdout).toMatch(/shop: Deletes are held: .* 336h to 48h.* tamp confirm-retention shop 48h/);
  });

  it('is ended by confirm-retention, only for the recorded value and with a yes', async () => {
    const bucket = await bucketPolledUnder('336h', '48h');
    const confirm = (...args: string[]) => runTamp(['confirm-retention', 'shop', ...args, '--bucket', bucket]);
    const preview = expect.stringContaining('4 of its 8 blocks (328.0 kB)');

    expect(await confirm('3d', '--yes')).toMatchObject({ code: 2, stderr: expect.stringContaining('48h, not 72h') });
    expect(await confirm('2d')).toMatchObject({ code: 2, stderr: preview });
    expect(await confirm('2d', '--dry-run')).toMatchObject({ code: 0, stdout: preview });
    expect(await holdIn(bucket)).not.toBeNull();

    expect(await confirm('2d', '--yes')).toMatchObject({ code: 0, stdout: expect.stringContaining('Confirmed') });
    expect(await holdIn(bucket)).toBeNull();
  });
});
