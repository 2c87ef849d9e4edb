import './stand-ins/mocks.js';
import { describe, expect, test } from 'vitest';
import { call, HOUR, keyOf, MINUTE, TENANT } from '../helpers/rigs/test-bucket.js';
import type { StoreCall } from '../helpers/rigs/memory-store.js';
import { oneFault } from './faults.js';
import { CALM, type Conditions } from './settings.js';
import { World } from './world.js';

const SEEDS = [1, 2, 3];
const EXPIRING = { retentionHours: 2 };
const KEEP = 1000 * HOUR;

/** The promises are checked throughout, among them that a redacted trace never returns. */
async function playEach(story: (world: World) => Promise<unknown>, conditions: Partial<Conditions> = {}) {
  for (const seed of SEEDS) await new World(seed, { ...CALM, ...conditions }).play(story);
}

/** Resolves once `work` has reached the request and is held there. */
async function stall<T>(world: World, matches: (call: StoreCall) => boolean, ms: number, work: () => Promise<T>) {
  const fault = (world.cluster.faults = oneFault(matches, { kind: 'stall', ms, timesOut: false }));
  const result = work();
  for (let tries = 0; !fault.hasStruck && tries < 100; tries++) await world.scheduler.sleep(1000);
  expect(fault.hasStruck).toBe(true);
  return { result };
}

/** Its spans are 0 and 1. */
async function expiredBlock(world: World) {
  const block = await world.ingest();
  await world.scheduler.sleep(3 * HOUR);
  await world.runJob('expire', [block]);
  return block;
}

async function pollForHours(world: World, hours: number) {
  for (let hour = 0; hour <= hours; hour++) {
    await world.poll();
    await world.scheduler.sleep(62 * MINUTE);
  }
}

const liveSpans = (world: World) => world.data.spansIn(world.promises.liveBlocks()).sort();
const has = (world: World, id: string, file: string) => world.store.objects.has(keyOf(id, file));

describe('a redaction', () => {
  test.each(['intent', 'decision'])('takes the input of a merge that stalls before its %s, and then wakes', (record) =>
    playEach(async (world) => {
      const inputs = [await world.ingest(), await world.ingest()];
      const merge = await stall(world, call('putIfAbsent', record), HOUR, () => world.runJob('compact', inputs));
      expect(await world.redact([0])).toMatchObject({ rewrittenBlocks: 1, aftermath: { retiredBlocks: 1 } });
      await merge.result;
      expect([liveSpans(world), world.promises.liveBlocks().length]).toEqual([[1, 2, 3], 2]);
    }),
  );

  test('loses its block to a merge, and finds the trace again in the output', () =>
    playEach(async (world) => {
      const inputs = [await world.ingest(), await world.ingest()];
      const redaction = await stall(world, call('putIfAbsent', 'decision'), MINUTE, () => world.redact([0]));
      await world.runJob('compact', inputs);
      const [merged] = world.promises.liveBlocks();
      expect(await redaction.result).toMatchObject({ rewritten: [{ block: merged }], aftermath: { retiredBlocks: 2 } });
      expect(liveSpans(world)).toEqual([1, 2, 3]);
    }));

  test('of all the traces of a block leaves no block', () =>
    playEach(async (world) => {
      await world.ingest();
      expect(await world.redact([0, 1])).toMatchObject({ removedSpans: 2, aftermath: { retiredBlocks: 1 } });
      expect(world.promises.liveBlocks()).toEqual([]);
    }));

  test('that was lost leaves its record, which goes a retention after another has finished the work', () =>
    playEach(async (world) => {
      await world.ingest();
      await stall(world, call('get', 'tamp-redaction-'), MINUTE, () => world.redact([0]));
      world.loseWorkflows();
      await pollForHours(world, 0);
      const records = () => world.store.keys(`${TENANT}/tamp-redaction-`);
      expect([records().length, liveSpans(world)]).toEqual([1, [0, 1]]);
      await world.redact([0]);
      await pollForHours(world, 3);
      expect([records().length, liveSpans(world)]).toEqual([2, [1]]);
      await world.scheduler.sleep(CALM.retentionHours * HOUR);
      await world.poll();
      expect(records()).toEqual([]);
    }));

  test('has its copies deleted by the time that it names', () =>
    playEach(async (world) => {
      const block = await world.ingest();
      const { goneBy } = (await world.redact([0])).aftermath!;
      while (world.scheduler.now + 5 * MINUTE < goneBy!)
        await Promise.all([world.poll(), world.scheduler.sleep(5 * MINUTE)]);
      expect(has(world, block, 'data.parquet')).toBe(false);
    }));

  test('publishes and crashes, and Tempo writes an index with both blocks live', () =>
    playEach(async (world) => {
      const block = await world.ingest();
      const crash = oneFault(call('putIfAbsent', 'meta.compacted.json'), { kind: 'crash', lands: false });
      world.cluster.faults = (request) => {
        const fault = crash(request);
        if (fault) world.loseWorkflows();
        return fault;
      };
      world.inBackground(world.redact([0]));
      await world.scheduler.sleep(10 * MINUTE);
      const both = world.promises.liveBlocks();
      expect(both).toHaveLength(2);

      const textOf = (key: string) => new TextDecoder().decode(world.store.objects.get(key)!.bytes);
      // Tempo drops the keys that it does not know.
      const meta = both.map((id) => ({
        ...JSON.parse(textOf(keyOf(id, 'meta.json'))),
        replaces: undefined,
        tampPublished: undefined,
      }));
      const index = { created_at: new Date(world.scheduler.now).toISOString(), meta, compacted: [] };
      await world.store.delete([`${TENANT}/index.pb.zst`]);
      await world.store.put(`${TENANT}/index.json.gz`, Buffer.from(JSON.stringify(index)));
      world.cluster.loseMemory();

      await world.poll();
      const indexed = JSON.parse(textOf(`${TENANT}/index.json.gz`)).meta.map(
        (each: { blockID: string }) => each.blockID,
      );
      expect([world.data.spansIn(indexed), liveSpans(world)]).toEqual([[1], [1]]);
      expect(await world.restore(block, KEEP)).toEqual({ refused: 'it was redacted' });
    }));
});

describe('an expired block', () => {
  test('is restored while its delete timer sleeps, and stays for as long as it is to be kept', () =>
    playEach(async (world) => {
      const block = await expiredBlock(world);
      expect(await world.restore(block, 6 * HOUR)).toHaveProperty('restoredAs');
      await pollForHours(world, 4);
      expect([has(world, block, 'data.parquet'), liveSpans(world)]).toEqual([false, [0, 1]]);
      await pollForHours(world, 1);
      expect(liveSpans(world)).toEqual([]);
    }, EXPIRING));

  test('is restored while its delete is stalled past every check', () =>
    playEach(async (world) => {
      const block = await expiredBlock(world);
      const fault = (world.cluster.faults = oneFault(call('delete', block), {
        kind: 'stall',
        ms: 9 * HOUR,
        timesOut: false,
      }));
      for (let polls = 0; !fault.hasStruck && polls < 5; polls++) {
        await world.poll({ startJobs: false });
        await world.scheduler.sleep(62 * MINUTE);
      }
      expect([fault.hasStruck, await world.restore(block, KEEP)]).toEqual([
        true,
        expect.objectContaining({ restoredAs: expect.any(String) }),
      ]);
      await world.scheduler.sleep(10 * HOUR);
      expect([has(world, block, 'data.parquet'), liveSpans(world)]).toEqual([false, [0, 1]]);
    }, EXPIRING));

  test('is restored by two operators at once, and comes back once', () =>
    playEach(async (world) => {
      const block = await expiredBlock(world);
      const late = await stall(world, call('putIfAbsent', 'intent'), MINUTE, () => world.restore(block, KEEP));
      expect(await world.restore(block, KEEP)).toHaveProperty('restoredAs');
      expect(await late.result).toHaveProperty('refused');
      expect(liveSpans(world)).toEqual([0, 1]);
    }, EXPIRING));

  test('is not restored after a redaction that it would undo, but one without the trace is', () =>
    playEach(async (world) => {
      const [holder, other] = [await expiredBlock(world), await expiredBlock(world)];
      expect(await world.redact([0])).toMatchObject({ rewrittenBlocks: 0, aftermath: { retiredBlocks: 1 } });
      await world.poll();
      expect(await world.restore(holder, KEEP)).toEqual({ refused: expect.stringContaining('which was redacted') });
      expect(await world.restore(other, KEEP)).toHaveProperty('restoredAs');
    }, EXPIRING));

  test.each([
    ['intent', []],
    ['decision', []],
    ['meta.json', [1]],
  ])('is redacted while its restore stalls before writing the %s', (record, spans) =>
    playEach(async (world) => {
      const block = await expiredBlock(world);
      const restore = await stall(world, call('putIfAbsent', record), MINUTE, () => world.restore(block, KEEP));
      expect(await world.redact([0])).toHaveProperty('aftermath');
      await restore.result;
      await pollForHours(world, 0);
      expect(liveSpans(world)).toEqual(spans);
    }, EXPIRING),
  );
});

test('a block that was merged, or is live, is not restored', () =>
  playEach(async (world) => {
    const inputs = [await world.ingest(), await world.ingest()];
    await world.runJob('compact', inputs);
    const [output] = world.promises.liveBlocks();
    expect(await world.restore(inputs[0], KEEP)).toEqual({ refused: `it was merged into ${output}` });
    expect(await world.restore(output, KEEP)).toEqual({ refused: 'it is live' });
  }));
