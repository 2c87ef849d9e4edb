// The smallest budget has an arena of 2.7 MB and no spool in memory, so small data takes the paths of large data.

import { randomUUID } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { StoredBlock } from '../../../src/tempo/merge/types.js';
import { startMerger } from '../../../src/workers/threads/merge-pool.js';
import type { TestTrace } from '../../helpers/data/otlp.js';
import { dataOf, footerOf, meaningOf, rowsOf } from '../../helpers/data/read-block.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { shopTrace, sortedTraceIds } from '../../helpers/data/shop-traces.js';
import { writeBlock } from '../../helpers/data/write-block.js';
import { localMerger, MERGE_OPTIONS, mergeAndVerify } from '../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';
import { Seeded } from '../../helpers/seeded.js';

const SMALL = { ...MERGE_OPTIONS, memoryBytes: 16e6 };

function tracesWithBodies(count: number, bodyBytes: (row: number) => number) {
  const random = new Seeded(count);
  return sortedTraceIds(random, count).map((id, row) => {
    const trace = shopTrace(random, id, 2);
    // Half of it repeats, so that snappy has copies to make.
    const half = random.bytes(Math.ceil(bodyBytes(row) * 0.375)).toString('base64');
    trace.spans[0].attributes = { body: half + half };
    return trace;
  });
}

async function dealtInto(blockCount: number, traces: TestTrace[]) {
  const blocks: StoredBlock[] = [];
  for (let block = 0; block < blockCount; block++) {
    blocks.push(
      await writeBlock(
        new MemoryStore(),
        traces.filter((_, row) => row % blockCount === block),
      ),
    );
  }
  return blocks;
}

async function expectToHold(merged: StoredBlock, traces: TestTrace[]) {
  expect((await rowsOf(merged)).map(meaningOf)).toEqual((await rowsOf((await dealtInto(1, traces))[0])).map(meaningOf));
}

const valueChunksOf = async (block: StoredBlock) =>
  (await footerOf(block)).row_groups.map((group) =>
    group.columns
      .map((column) => column.meta_data!)
      .find((chunk) => /Spans.*element.Value.list/.test(chunk.path_in_schema.join('.')))!,
  );

test('dictionaries larger than the arena go through scratch, in threads as without', async () => {
  const traces = tracesWithBodies(160, () => 50_000);
  const [inputs, scratchDir, store] = [await dealtInto(2, traces), scratchFolder(), new MemoryStore()];
  expect((await valueChunksOf(inputs[0]))[0].total_uncompressed_size).toBeGreaterThan(SMALL.memoryBytes / 6);
  const merger = startMerger({ threads: 2, scratchDir });
  const result = await merger
    .merge({ inputs, output: { store, blockID: randomUUID() }, options: SMALL })
    .finally(merger.close);
  await expectToHold({ store, meta: result.meta }, traces);
  expect(
    Buffer.compare(await dataOf({ store, meta: result.meta }), await dataOf(await mergeAndVerify(inputs, SMALL))),
  ).toBe(0);
  expect(readdirSync(scratchDir)).toEqual([]);
});

test('row groups are cut on measured bytes, however uneven the rows', async () => {
  const traces = tracesWithBodies(200, (row) => (row >= 100 && row < 130 ? 100_000 : 10));
  const merged = await mergeAndVerify(await dealtInto(2, traces), { rowGroupBytes: 300_000 });
  await expectToHold(merged, traces);
  expect(
    Math.max(...(await footerOf(merged)).row_groups.map((group) => Number(group.total_byte_size))),
  ).toBeLessThanOrEqual(450_000);
});

test('row groups that barely compress are cut on their stored bytes', async () => {
  const random = new Seeded(1);
  const traces = tracesWithBodies(200, () => 10);
  for (const trace of traces) trace.spans[0].attributes = { body: random.bytes(30_000).toString('base64') };
  const merged = await mergeAndVerify(await dealtInto(2, traces), { ...SMALL, compression: 'snappy' });
  await expectToHold(merged, traces);
  const sizes = (await footerOf(merged)).row_groups.map((group) => Number(group.total_compressed_size));
  expect(Math.max(...sizes)).toBeLessThanOrEqual((SMALL.memoryBytes / 32) * 1.5);
});

test('a large dictionary of unique strings is left out of the whole chunk', async () => {
  const traces = tracesWithBodies(24, () => 400_000);
  const merged = await mergeAndVerify(await dealtInto(2, traces));
  expect((await valueChunksOf(merged)).map((chunk) => chunk.dictionary_page_offset)).toEqual([undefined]);
  await expectToHold(await mergeAndVerify([merged]), traces);
});

test('64 inputs merge in the smallest budget', async () => {
  const traces = tracesWithBodies(128, () => 10);
  await expectToHold(await mergeAndVerify(await dealtInto(64, traces), SMALL), traces);
});

test('a trace too large for the budget is refused by name, and the next job runs', async () => {
  const traces = tracesWithBodies(6, (row) => (row === 3 ? 3e6 : 10));
  const [inputs, store] = [await dealtInto(2, traces), new MemoryStore()];
  const message = expect.stringMatching(`trace ${Buffer.from(traces[3].id).toString('hex')} .*tamp.merge.memory`);
  await expect(mergeAndVerify(inputs, SMALL, store)).rejects.toMatchObject({ name: 'MergeRefusedError', message });
  expect([store.keys(), await store.listUploads('')]).toEqual([[], []]);
  await expectToHold(await mergeAndVerify(inputs), traces);
});

test('scratch that cannot be written has an error of its own', async () => {
  const notAFolder = join(scratchFolder(), 'file');
  writeFileSync(notAFolder, '');
  const inputs = await dealtInto(
    2,
    tracesWithBodies(4, () => 10),
  );
  const merging = localMerger(notAFolder).merge({
    inputs,
    output: { store: new MemoryStore(), blockID: randomUUID() },
    options: SMALL,
  });
  await expect(merging).rejects.toMatchObject({
    name: 'ScratchError',
    message: expect.stringContaining('tamp.merge.scratch_dir'),
  });
});
