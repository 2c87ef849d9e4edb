import { beforeEach, describe, expect, it } from 'vitest';
import { CycleLead } from '../../../src/commit/control/cycle-lead.js';
import type { Bucket } from '../../../src/commit/database.js';
import { readBlocklist } from '../../../src/commit/poll/read-blocklist.js';
import {
  confirmRetention,
  recordRetention,
  retentionForDeletes,
} from '../../../src/commit/retention/retention-hold.js';
import type { Settings } from '../../../src/config/settings.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { keeping, RETENTION, settingsWith } from '../../helpers/data/retention-settings.js';
import type { Interceptor } from '../../helpers/rigs/memory-store.js';
import { A, call, HOUR, MINUTE, stallingAt, TENANT, TestBucket } from '../../helpers/rigs/test-bucket.js';

const RECORDS = `${TENANT}/tamp-retention-`;
const hours = (count: number) => settingsWith({ [TENANT]: keeping(`${count}h`) });

let bucket: TestBucket;
beforeEach(async () => void (bucket = await TestBucket.with(A)));

/** A new process, which remembers nothing. */
function processWith(settings: Settings, intercept: Interceptor = async (_, perform) => perform()): Bucket {
  return { ...bucket.worker(intercept), settings };
}

async function pollBy(worker: Bucket) {
  return (await recordRetention(worker, await readBlocklist(worker, TENANT))).map(({ message }) => message);
}

const poll = (settings: Settings) => pollBy(processWith(settings));

async function hoursForDeletes(settings: Settings) {
  const { retentionMs } = await retentionForDeletes(processWith(settings), TENANT);
  return retentionMs && retentionMs / HOUR;
}

/** Polls under each in turn, and gives the retention that then governs deletes. */
async function after(...steps: (number | Settings)[]) {
  const all = steps.map((step) => (typeof step === 'number' ? hours(step) : step));
  for (const settings of all) await poll(settings);
  return hoursForDeletes(all.at(-1)!);
}

describe('the retention that governs deletes', () => {
  it.each([
    ['is first seen', [1], 1],
    ['is steady', [100, 100], 100],
    ['rises', [100, 900], 900],
    ['falls by half', [100, 50], 50],
    ['falls by more than half', [100, 49], 100],
    ['falls by under half several times', [100, 60, 35], 100],
    ['falls and is put back', [100, 10, 100], 100],
    ['falls and is raised to over half', [100, 10, 60], 60],
    ['rises for a moment', [10, 100, 10], 100],
  ])('when the retention %s', async (_, steps, expected) => {
    expect(await after(...steps)).toBe(expected);
  });

  const general = (count: number) => settingsWith({}, { [RETENTION]: `${count}h` });
  const wildcard = (count: number) => settingsWith({ '*': keeping(`${count}h`) });
  it.each([
    ["a tenant's own gives way to the built-in", [hours(400), settingsWith()], 400],
    ["a tenant's own gives way to the general", [hours(400), general(390)], 400],
    ["a tenant's own gives way to that of *", [hours(400), wildcard(390)], 400],
    ['that of * gives way to the general', [wildcard(400), general(390)], 400],
    ['the general gives way to the built-in', [general(400), settingsWith()], 400],
    ['a stated one gives way to a longer default', [hours(300), settingsWith()], 336],
    ['a default gives way to a stated one', [settingsWith(), hours(300)], 300],
    ['a run with no retention comes in between', [hours(100), loadSettings({}, {}), hours(10)], 100],
    ['the first runs had no retention', [loadSettings({}, {}), hours(10)], 10],
  ])('when %s', async (_, steps, expected) => {
    expect(await after(...steps)).toBe(expected);
  });

  it('is the recorded one until a poll has recorded a fall, however small', async () => {
    await poll(hours(100));
    expect(await hoursForDeletes(hours(90))).toBe(100);
    expect(await hoursForDeletes(hours(200))).toBe(200);
  });

  it('lets small falls that are a day apart through', async () => {
    await after(100, 60);
    bucket.now += 24 * HOUR;
    expect(await after(35)).toBe(35);
  });
});

describe('a hold', () => {
  it('is announced with its command, and lasts a day from the poll that saw the fall', async () => {
    await poll(hours(100));
    bucket.now += 72 * HOUR;
    expect(await poll(hours(10))).toEqual([
      'its retention fell from 100h to 10h. Blocks that this makes expire are not deleted before ' +
        '2026-01-05T01:00:00Z, and come back if the retention is raised by then. ' +
        'If it is meant, run: tamp confirm-retention t 10h',
    ]);
    bucket.now += 24 * HOUR - MINUTE;
    expect(await after(10)).toBe(100);
    bucket.now += MINUTE;
    expect(await poll(hours(10))).toEqual([]);
    expect(await hoursForDeletes(hours(10))).toBe(10);
  });

  it('gives a second fall a day of its own', async () => {
    await after(100, 10);
    bucket.now += 23 * HOUR;
    expect(await after(1)).toBe(100);
    bucket.now += 2 * HOUR;
    expect(await after(1)).toBe(10);
    bucket.now += 22 * HOUR;
    expect(await after(1)).toBe(1);
  });

  it("is not shortened by a worker's clock, fast or slow", async () => {
    await poll(hours(100));
    await pollBy({ ...processWith(hours(10)), clock: () => bucket.now - 1000 * HOUR });
    await pollBy({ ...processWith(hours(10)), clock: () => bucket.now + 1000 * HOUR });
    expect(await after(10)).toBe(100);
  });

  it("is not begun by one worker whose retention is shorter than the cycle's", async () => {
    await new CycleLead(bucket.store, { id: 'run', host: 'a', pid: 1 }, { once: false }).renew(hours(100));
    await poll(hours(100));
    expect(await poll(settingsWith({ [TENANT]: keeping('1h') }))).toEqual([]);
    expect(bucket.store.keys(RECORDS)).toHaveLength(1);
  });
});

it("records a live leader's retention and not a stale worker's longer one, so that a rolling fall completes", async () => {
  await poll(hours(100));
  const lead = new CycleLead(bucket.store, { id: 'run', host: 'a', pid: 1 }, { once: false });
  await lead.renew(hours(10));
  await poll(hours(10));
  await confirmRetention(bucket.store, TENANT, 10 * HOUR);
  expect([await after(100), await after(10)]).toEqual([100, 10]);

  await lead.leave();
  expect(await after(100, 10)).toBe(100);
});

describe('a confirmation', () => {
  const confirm = (count: number, agree?: () => Promise<void>) =>
    confirmRetention(bucket.store, TENANT, count * HOUR, agree);

  it('ends the hold, and covers no later fall', async () => {
    await after(100, 10);
    expect(await confirm(10)).toMatchObject({ from: { ms: 100 * HOUR } });
    expect(await after(10)).toBe(10);
    expect(await confirm(10)).toBeUndefined();
    expect(await after(1)).toBe(10);
    expect(await after(100, 10)).toBe(100);
  });

  it('is refused for another value than the recorded one, and ahead of the fall', async () => {
    await expect(confirm(10)).rejects.toThrow('records no retention for t');
    await after(100);
    await expect(confirm(10)).rejects.toThrow('recorded as 100h, not 10h');
    expect(await after(10)).toBe(100);
  });

  it.each([[[1]], [[1, 2, 3, 10]]])(
    'counts for nothing if the retention became %j while the operator read',
    async (steps) => {
      await after(100, 10);
      await expect(confirm(10, async () => void (await after(...steps)))).rejects.toThrow('changed meanwhile');
      expect(await after(steps.at(-1)!)).toBe(100);
    },
  );
});

describe('the record', () => {
  it('costs a steady tenant no request', async () => {
    const calls: unknown[] = [];
    const worker = processWith(hours(100), async (each, perform) => (calls.push(each), perform()));
    await pollBy(worker);
    const listed = await readBlocklist(worker, TENANT);
    calls.length = 0;
    await recordRetention(worker, listed);
    expect(calls).toEqual([]);
  });

  it.each([0, 1, 3])('is not replaced by a writer that stalled through %i more changes', async (changes) => {
    await poll(hours(10));
    const meanwhile = () => after(...[11, 12, 13].slice(0, changes), 1000);
    await pollBy(processWith(hours(9), stallingAt(call('putIfAbsent', RECORDS), meanwhile)));
    expect(await after(9)).toBe(1000);
    expect(bucket.store.keys(RECORDS)).toHaveLength(2);
  });

  it('is not replaced by an old one that is put back', async () => {
    await poll(hours(10));
    const backup = new Map(bucket.store.objects);
    await after(20, 1000, 10);
    for (const [key, { bytes }] of backup) await bucket.store.put(key, bytes);
    expect(await after(10)).toBe(1000);
  });

  it.each([0, 1])('keeps a hold when its file %i is removed', async (file) => {
    await after(100, 10);
    await bucket.store.delete([bucket.store.keys(RECORDS)[file]]);
    expect(await hoursForDeletes(hours(10))).toBe(100);
    expect(await after(10)).toBe(100);
  });

  it('is written again by a process that remembers it, when all its files are removed', async () => {
    await poll(hours(100));
    const worker = processWith(hours(10));
    await pollBy(worker);
    await bucket.store.delete(bucket.store.keys(RECORDS));
    await pollBy(worker);
    expect(await hoursForDeletes(hours(10))).toBe(100);
  });

  it.each(['{"version":1,', ' '.repeat(2 << 20)])(
    'holds every delete for a day when it is damaged (%#)',
    async (text) => {
      await poll(hours(100));
      await bucket.put(bucket.store.keys(RECORDS)[0], text);
      expect(await hoursForDeletes(hours(100))).toBeGreaterThan(1e9);
      expect(await poll(hours(100))).toEqual([expect.stringContaining('the record of its retention was damaged')]);
      expect(await after(100)).toBeGreaterThan(1e9);
      bucket.now += 24 * HOUR;
      expect(await after(100)).toBe(100);
    },
  );

  it('goes with the last block, and is not written into a folder without one', async () => {
    await after(100, 10);
    await bucket.store.delete(bucket.store.keys(`${TENANT}/${A}/`));
    await bucket.put(`${TENANT}/notes.txt`);
    await after(10, 10);
    expect(bucket.store.keys()).toEqual([`${TENANT}/notes.txt`]);
  });
});
