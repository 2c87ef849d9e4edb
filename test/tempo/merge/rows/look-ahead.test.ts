// A row group is planned while the one before is written. These tests choose the order in which tasks end.

import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { MAGIC } from '../../../../src/parquet/format.js';
import { layoutOf, SPAN } from '../../../../src/tempo/block/layout.js';
import { createMerger } from '../../../../src/tempo/merge/merger.js';
import { type Task, type TaskOutcome, TaskPerformer } from '../../../../src/tempo/merge/thread/tasks.js';
import type { StoredBlock } from '../../../../src/tempo/merge/types.js';
import { dataOf, meaningOf, rowsOf } from '../../../helpers/data/read-block.js';
import { shopTrace, sortedTraceIds } from '../../../helpers/data/shop-traces.js';
import { writeBlock } from '../../../helpers/data/write-block.js';
import { MERGE_OPTIONS, mergeAndVerify } from '../../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../../helpers/rigs/memory-store.js';
import { Seeded } from '../../../helpers/seeded.js';

const options = { ...MERGE_OPTIONS, rowGroupBytes: 60_000 };
const performer = new TaskPerformer();
const inputs: StoredBlock[] = [];
let expected: StoredBlock;

beforeAll(async () => {
  const random = new Seeded(3);
  const traces = sortedTraceIds(random, 150).map((id) => shopTrace(random, id, 9));
  for (const block of [0, 1, 2]) {
    const parts = traces
      .map((trace, row) => ({ ...trace, spans: trace.spans.filter((_, span) => (row % 4 ? row : span) % 3 === block) }))
      .filter((trace) => trace.spans.length > 0);
    inputs.push(await writeBlock(new MemoryStore(), parts, { rowGroupBytes: 50_000 }));
  }
  expected = await mergeAndVerify(inputs, options);
});

/** `intercept` may delay a task, or give an outcome in its place. */
async function mergeWith(intercept: (task: Task) => Promise<TaskOutcome | void>, store = new MemoryStore()) {
  const runTask = async (task: Task) => (await intercept(task)) ?? performer.perform(task);
  const merger = createMerger({ runTask, scratchDir: tmpdir(), close: async () => {} });
  const result = await merger.merge({ inputs, output: { store, blockID: randomUUID() }, options });
  await merger.verify(store, result, options);
  return { store, meta: result.meta };
}

/** Holds back a column of the first row group until the second is planned, and so hangs if that waits for it. */
async function mergeWithFirstGroupHeld(outcome?: TaskOutcome) {
  let plans = 0;
  let release: () => void;
  const secondPlan = new Promise<void>((resolve) => (release = resolve));
  const merged = await mergeWith(async (task) => {
    if (task.name === 'planGroup' && ++plans === 2) release();
    if (task.name !== 'writeColumns' || plans > 2) return;
    const { schema, columns, slices } = task.input;
    const held = layoutOf(schema).column(`${SPAN}Attrs.Value`).position;
    const isFirstGroup = slices[0].firstRow === 0 && slices[0].rowGroup.start === MAGIC.length;
    if (isFirstGroup && columns.some(({ position }) => position === held)) return secondPlan.then(() => outcome);
  });
  return { merged, plans };
}

test('a row group is planned before the one ahead of it is done, and only once', async () => {
  const { merged, plans } = await mergeWithFirstGroupHeld();
  expect(plans).toBeGreaterThan(3);
  expect(plans).toBe(merged.meta.totalRecords);
  expect(Buffer.compare(await dataOf(merged), await dataOf(expected))).toBe(0);
});

test.each([1, 2, 3])('the output is the same in whatever order tasks end, seed %i', async (seed) => {
  const random = new Seeded(seed);
  const merged = await mergeWith(async () => {
    for (let turns = random.below(random.pick([2, 30])); turns > 0; turns--) await setImmediate();
  });
  expect(Buffer.compare(await dataOf(merged), await dataOf(expected))).toBe(0);
});

test('a plan is dropped if the row group before it must be redone with fewer rows', async () => {
  const { merged, plans } = await mergeWithFirstGroupHeld({ fault: 'out of room', message: 'as the test wants' });
  expect(plans).toBe(merged.meta.totalRecords + 2);
  expect((await rowsOf(merged)).map(meaningOf)).toEqual((await rowsOf(expected)).map(meaningOf));
});

test('a fault in a plan made ahead fails the merge, and leaves nothing', async () => {
  const store = new MemoryStore();
  let plans = 0;
  const merging = mergeWith(async (task) => {
    if (task.name === 'planGroup' && ++plans === 3) return { fault: 'malformed', message: 'bad levels', file: 1 };
  }, store);
  await expect(merging).rejects.toMatchObject({ name: 'BadBlockError', blockID: inputs[1].meta.blockID });
  expect([store.keys(), await store.listUploads('')]).toEqual([[], []]);
});
