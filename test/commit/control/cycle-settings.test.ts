import { beforeEach, describe, expect, it } from 'vitest';
import { listTenantsAndPacing } from '../../../src/activities/polling/polling.js';
import { CycleLead, type LeadOptions } from '../../../src/commit/control/cycle-lead.js';
import { LEAD_MS, underCycleSettings, whyNotDestroy } from '../../../src/commit/control/cycle-settings.js';
import { destructiveSettingsOf, excessesOf } from '../../../src/config/destructive-settings.js';
import { type Settings, tenantPolicy } from '../../../src/config/settings.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { GRACE, keeping, RETENTION, settingsWith } from '../../helpers/data/retention-settings.js';
import { HOUR, TestBucket } from '../../helpers/rigs/test-bucket.js';

const PROPER = settingsWith({ billing: keeping('10y') });
const FORGETFUL = settingsWith({ billing: {} });
const NO_FILES = loadSettings({}, {});

let bucket: TestBucket;
beforeEach(() => void (bucket = new TestBucket()));

function run(pid: number, options: Partial<LeadOptions> = {}) {
  return new CycleLead(bucket.store, { id: `run-${pid}`, host: 'a', pid }, { once: false, ...options });
}

const refusalOf = (settings: Settings) => whyNotDestroy({ ...bucket.worker(), settings });
const yielded = async (settings: Settings) => (await underCycleSettings({ ...bucket.worker(), settings })).settings;

it("a worker with a longer blocklist_poll does not slow the cycle's polls", async () => {
  const polling = (interval: string) => settingsWith({}, { 'storage.trace.blocklist_poll': interval });
  const paceOf = async (settings: Settings) =>
    (await listTenantsAndPacing({ ...bucket.worker(), settings })).pacing.pollIntervalMs;
  expect(await paceOf(polling('5m'))).toBe(300_000);
  await run(1).renew(polling('3s'));
  expect([await paceOf(polling('5m')), await paceOf(polling('1s'))]).toEqual([3000, 1000]);
});

describe("a process whose settings differ from the cycle's", () => {
  const limited = (bytes: number) => settingsWith({ a: { global: { max_bytes_per_trace: bytes } } });
  const only = (...tenants: string[]) => settingsWith({}, {}, { tenants });
  const sweeping = (age: string) =>
    settingsWith(
      {},
      { 'storage.trace.empty_tenant_deletion_enabled': true, 'storage.trace.empty_tenant_deletion_age': age },
    );

  it.each([
    ['block_retention of billing is 336h here and 87600h in the cycle', FORGETFUL, PROPER],
    ['block_retention of tenants with no entry is 336h here and off in the cycle', settingsWith(), NO_FILES],
    [
      'block_retention of a is 1h here and 336h in the cycle',
      settingsWith({ a: keeping('1h') }),
      settingsWith({ a: {} }),
    ],
    ['compacted_block_retention is 59m here and 1h in the cycle', settingsWith({}, { [GRACE]: '59m' }), settingsWith()],
    ['max_bytes_per_trace of a is 1000 here and 2000 in the cycle', limited(1000), limited(2000)],
    ['max_bytes_per_trace of a is 1000 here and off in the cycle', limited(1000), limited(0)],
    ['empty_tenant_deletion_age is 12h here and off in the cycle', sweeping('12h'), settingsWith()],
    ['empty_tenant_deletion_age is 12h here and 13h in the cycle', sweeping('12h'), sweeping('13h')],
    ['--tenant is not given here and a in the cycle', only(), only('a')],
    ['--tenant is a,b here and a in the cycle', only('a', 'b'), only('a')],
    [
      'compaction_disabled of a is false here and true in the cycle',
      settingsWith({ a: {} }),
      settingsWith({ a: { compaction: { compaction_disabled: true } } }),
    ],
  ])('deletes nothing, and works under the safer value, when %s', async (difference, more, less) => {
    const lead = run(1);
    await lead.renew(less);
    expect(await refusalOf(more)).toContain(difference);
    expect(await refusalOf(more)).toContain('(led by process 1 on a)');
    expect(await refusalOf(await yielded(more))).toContain(difference);
    expect(excessesOf(destructiveSettingsOf(await yielded(more)), destructiveSettingsOf(less))).toEqual([]);
    expect(await refusalOf(less)).toBeUndefined();

    await lead.renew(more);
    expect([await refusalOf(more), await refusalOf(less)]).toEqual([undefined, undefined]);
  });

  it('keeps those of its own values that are the safer', async () => {
    await run(1).renew(PROPER);
    const settings = await yielded(settingsWith({}, { [RETENTION]: '1000h' }));
    const hoursOf = (tenant: string) => tenantPolicy(settings, tenant).retentionMs.value! / HOUR;
    expect([hoursOf('billing'), hoursOf('shop')]).toEqual([87_600, 1000]);
  });

  it('is free where no run has ever led, and held to the settings of one that has left', async () => {
    expect(await refusalOf(FORGETFUL)).toBeUndefined();
    const lead = run(1);
    await lead.renew(PROPER);
    await lead.leave();
    bucket.now += 1000 * HOUR;
    expect(await refusalOf(FORGETFUL)).toContain('last led by process 1');
  });

  it('deletes nothing and drops no span while the record is damaged', async () => {
    const lead = run(1);
    await lead.renew(PROPER);
    await bucket.put('tamp-settings.json', '{');
    expect(await refusalOf(PROPER)).toContain('tamp-settings.json is damaged');
    expect(tenantPolicy(await yielded(PROPER), 'shop')).toMatchObject({
      retentionMs: { value: null },
      maxBytesPerTrace: { value: 0 },
    });
    await lead.renew(PROPER);
    expect(await refusalOf(PROPER)).toBeUndefined();
  });

  it('is held to an older live cycle that divides the tenants in another way', async () => {
    const half = (index: number, flags = {}) =>
      settingsWith({}, { 'tamp.cycles.count': 2, 'tamp.cycles.index': index, ...flags });
    const [first, second, whole] = [half(0, { [RETENTION]: '999h' }), half(1), settingsWith()];
    await run(1).renew(first);
    await run(2).renew(second);
    bucket.now += 1000;
    await run(3).renew(whole);
    expect(await refusalOf(whole)).toContain('336h here and 999h in the cycle');
    expect([await refusalOf(first), await refusalOf(second)]).toEqual([undefined, undefined]);

    bucket.now += LEAD_MS;
    await run(3).renew(whole);
    expect(await refusalOf(whole)).toBeUndefined();
  });
});

describe('a second run', () => {
  it('follows a live leader that would destroy less, or as much', async () => {
    expect(await run(1).renew(PROPER)).toBe(true);
    expect([await run(2).renew(FORGETFUL), await run(3).renew(PROPER)]).toEqual([false, false]);
    await run(2).leave();
    expect(await refusalOf(FORGETFUL)).toContain('(led by process 1');
  });

  it('takes the lead at once with safer settings, unless it is a `run --once`', async () => {
    const first = run(1);
    await first.renew(FORGETFUL);
    expect(await run(2, { once: true }).renew(NO_FILES)).toBe(false);
    expect(await run(3).renew(PROPER)).toBe(true);
    await first.leave();
    expect(await first.renew(FORGETFUL)).toBe(false);
  });

  it.each<[string, (first: CycleLead) => unknown, Partial<LeadOptions>]>([
    ['has left', (first) => first.leave(), {}],
    ['has lapsed', () => (bucket.now += LEAD_MS + 1), {}],
    ['is known to be dead', () => {}, { isKnownDead: ({ pid }) => pid === 1 }],
  ])('completes a rolling change when the first %s', async (_, end, options) => {
    const first = run(1);
    await first.renew(PROPER);
    await end(first);
    expect(await run(2, options).renew(FORGETFUL)).toBe(true);
    expect(await refusalOf(FORGETFUL)).toBeUndefined();
  });
});
