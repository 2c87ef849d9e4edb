import './stand-ins/mocks.js';
import { describe, expect, test } from 'vitest';
import { blockID, call, HOUR, keyOf, MINUTE, nthCall, TENANT } from '../helpers/rigs/test-bucket.js';
import type { StoreCall } from '../helpers/rigs/memory-store.js';
import { type Fault, NO_FAULTS, oneFault } from './faults.js';
import { CALM, type Conditions } from './settings.js';
import { World } from './world.js';

const SEEDS = [1, 2, 3, 4, 5];

/** The promises are checked throughout, so a story asserts only that its race took place. */
async function playEach(story: (world: World) => Promise<unknown>, conditions: Partial<Conditions> = {}) {
  for (const seed of SEEDS) await new World(seed, { ...CALM, ...conditions }, []).play(story);
}

async function ingestTwo(world: World) {
  return [await world.ingest(), await world.ingest()];
}

function strike(world: World, matches: (call: StoreCall) => boolean, fault: Fault) {
  return (world.cluster.faults = oneFault(matches, fault));
}

const has = (world: World, id: string, file: string) => world.store.objects.has(keyOf(id, file));
const merges = (world: World) => world.trace!.filter((line) => /mergeAndVerify#\d+ upload/.test(line)).length;

async function passGrace(world: World) {
  await world.poll({ startJobs: false });
  for (let poll = 0; poll < 3; poll++) {
    await world.scheduler.sleep(62 * MINUTE);
    await world.poll({ startJobs: false });
  }
  await world.scheduler.sleep(10 * MINUTE);
}

test('a write lands, its reply is lost, and the poller finishes the job before the retry runs', () =>
  playEach(async (world) => {
    const inputs = await ingestTwo(world);
    const fault = strike(world, call('putIfAbsent', 'decision'), { kind: 'crash', lands: true });
    const job = world.runJob('compact', inputs);
    while (!fault.hasStruck) await world.scheduler.sleep(1000);
    await world.scheduler.sleep(1000);
    await world.poll({ startJobs: false });
    expect(inputs.filter((id) => has(world, id, 'meta.compacted.json'))).toEqual(inputs);
    await job;
    expect(merges(world)).toBe(1);
  }));

describe.each(['intent', 'decision'])('a job stalls before it writes its %s, and wakes', (record) => {
  async function stall(world: World, meanwhile: (inputs: string[]) => Promise<unknown>) {
    const inputs = await ingestTwo(world);
    strike(world, call('putIfAbsent', record), { kind: 'stall', ms: 60 * HOUR, timesOut: false });
    const job = world.runJob('compact', inputs);
    await world.scheduler.sleep(3 * HOUR);
    const output = [...world.data.blocks.keys()].at(-1)!;
    await meanwhile(inputs);
    await job;
    expect([has(world, output, 'meta.json'), has(world, output, 'data.parquet')]).toEqual([false, false]);
  }

  test('after its inputs were merged by another', () =>
    playEach((world) => stall(world, (inputs) => world.runJob('compact', inputs))));

  test('after its inputs were expired', () =>
    playEach(
      async (world) => {
        await stall(world, (inputs) => world.runJob('expire', inputs));
        expect(world.promises.expiredSpans).toBe(4);
      },
      { retentionHours: 2 },
    ));

  test('after its output was swept', () =>
    playEach((world) =>
      stall(world, async () => {
        await world.poll({ startJobs: false });
        await world.scheduler.sleep(25 * HOUR);
        await world.poll({ startJobs: false });
        expect(world.store.keys().filter((key) => key.endsWith('bloom-0'))).toHaveLength(2);
      }),
    ));
});

test('a sweep stalls before it deletes an output, and the job that made it wakes first', () =>
  playEach(async (world) => {
    const inputs = await ingestTwo(world);
    strike(world, call('putIfAbsent', 'intent'), { kind: 'stall', ms: 28 * HOUR, timesOut: false });
    const job = world.runJob('compact', inputs);
    await world.scheduler.sleep(2 * HOUR);
    await world.poll({ startJobs: false });
    await world.scheduler.sleep(25 * HOUR);
    strike(world, call('delete', 'bloom-0'), { kind: 'stall', ms: 3 * HOUR, timesOut: false });
    await Promise.all([world.poll({ startJobs: false }), job]);
    expect(world.trace!.join('\n')).toMatch(/planJobs#\d+ delete \S+bloom-0 .*stall/);
    expect(world.promises.liveBlocks()).toEqual(inputs);
  }));

test('one output of a split is merged and deleted, and a cold poll meets its siblings', () =>
  playEach(async (world) => {
    await world.runJob('compact', await ingestTwo(world), 3);
    const [first, ...siblings] = world.promises.liveBlocks();
    expect(siblings).toHaveLength(2);
    await world.runJob('compact', [first, await world.ingest()]);
    await passGrace(world);
    expect(has(world, first, 'data.parquet')).toBe(false);
    world.cluster.loseMemory();
    await world.store.delete([`${TENANT}/index.json.gz`]);
    await world.poll({ startJobs: false });
    expect(world.promises.liveBlocks()).toEqual(expect.arrayContaining(siblings));
    expect(has(world, first, 'meta.json')).toBe(false);
  }));

test('a split dies with one output published and its workflow is lost, and a poll publishes the siblings', () =>
  playEach(async (world) => {
    const inputs = await ingestTwo(world);
    const published = () =>
      [...world.data.blocks.keys()].filter((id) => !inputs.includes(id) && has(world, id, 'meta.json'));
    let metasSent = 0;
    world.cluster.faults = (it) => {
      const isLater = it.operation === 'putIfAbsent' && it.key.endsWith('/meta.json') && metasSent++ > 0;
      return isLater ? { kind: 'stall', ms: 9 * HOUR, timesOut: false } : undefined;
    };
    world.inBackground(world.runJob('compact', inputs, 3));
    await world.scheduler.sleep(MINUTE);
    expect(published()).toHaveLength(1);
    world.loseWorkflows();
    world.cluster.faults = NO_FAULTS;
    await world.poll({ startJobs: false });
    expect(published()).toHaveLength(3);
    expect(inputs.filter((id) => has(world, id, 'meta.json'))).toEqual([]);
  }));

test.each([
  ['split-and-merge', 2],
  ['leveled', 1],
] as const)('the jobs that %s plans leave %i of four blocks', (strategy, left) =>
  playEach(
    async (world) => {
      await ingestTwo(world);
      await ingestTwo(world);
      for (let poll = 0; poll < 5; poll++) await Promise.all([world.poll(), world.scheduler.sleep(7 * HOUR)]);
      expect(world.promises.liveBlocks()).toHaveLength(left);
    },
    { strategy },
  ),
);

test('A and B become C, and C and D become E, during one listing that sees A and B first', () =>
  playEach(
    async (world) => {
      const [a, b] = [await world.ingest(NO_FAULTS, blockID(1)), await world.ingest(NO_FAULTS, blockID(2))];
      const d = await world.ingest();
      const isPage = (it: StoreCall) => it.operation === 'list' && it.key === `${TENANT}/`;
      strike(world, nthCall(2, isPage), { kind: 'stall', ms: MINUTE, timesOut: false });
      const poll = world.poll({ startJobs: false });
      await world.scheduler.sleep(1000);
      await world.runJob('compact', [a, b]);
      await world.runJob('compact', world.promises.liveBlocks());
      expect([has(world, d, 'meta.json'), world.store.objects.has(`${TENANT}/index.pb.zst`)]).toEqual([false, false]);
      await poll;
    },
    { pageSize: 8 },
  ));

test('blocks are retired, Tamp is down for hours with no index written, and returns without state', () =>
  playEach(async (world) => {
    const inputs = await ingestTwo(world);
    await world.poll({ startJobs: false });
    await world.runJob('compact', inputs);
    world.loseWorkflows();
    world.cluster.loseMemory();
    await world.scheduler.sleep(9 * HOUR);
    for (let poll = 0; poll < 11; poll++) await Promise.all([world.poll(), world.scheduler.sleep(5 * MINUTE)]);
    expect(inputs.filter((id) => has(world, id, 'data.parquet'))).toEqual(inputs);
  }));

describe.each([false, true])('a crash at every request of a lifecycle, which lands: %s', (lands) => {
  test.each([false, true])('with the workflows lost too: %s', { timeout: 600_000 }, async (losesState) => {
    let request = 0;
    for (let struck = true; struck;) {
      const fault = oneFault(nthCall(++request), { kind: 'crash', lands });
      await new World(1, { ...CALM, retentionHours: 2, pageSize: 1000 }).play(async (world) => {
        await ingestTwo(world);
        world.cluster.faults = (it) => {
          const crash = fault(it);
          if (crash && losesState) world.loseWorkflows();
          return crash;
        };
        // The blocks are merged, their inputs deleted, and their output expired and deleted.
        for (let turn = 0; turn < 6; turn++) {
          world.inBackground(world.poll());
          await world.scheduler.sleep(62 * MINUTE);
        }
      });
      struck = fault.hasStruck;
    }
    expect(request).toBeGreaterThan(100);
  });
});
