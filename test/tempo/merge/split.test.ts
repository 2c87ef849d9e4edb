import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { blockKey } from '../../../src/commit/meta.js';
import type { ObjectStore } from '../../../src/storage/object-store.js';
import { shardOf } from '../../../src/tempo/merge/rows/shards.js';
import type { StoredBlock } from '../../../src/tempo/merge/types.js';
import { blocksIn, dataOf, meaningOf, rowsOf, treeOf } from '../../helpers/data/read-block.js';
import { FIXTURE_BUCKETS } from '../../helpers/data/sample-buckets.js';
import { localMerger, MERGE_OPTIONS } from '../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';

const FOLDER = join(FIXTURE_BUCKETS, 'vparquet5-odd-values');
const options = { ...MERGE_OPTIONS, rowGroupBytes: 150_000 };
const inputs = blocksIn(join(FOLDER, 'input'));

async function split(blocks: StoredBlock[], shards: number, store: ObjectStore = new MemoryStore()) {
  const merger = localMerger();
  const blockIDs = Array.from({ length: shards }, () => randomUUID());
  const result = await merger.split({ inputs: blocks, output: { store, blockIDs }, options });
  await merger.verifySplit(store, result, options);
  return { ...result, store, blockIDs };
}

test('the shard of a trace never changes', () => {
  expect([2, 7, 1000].map((count) => shardOf(Buffer.alloc(16), count))).toEqual(
    [2, 7, 1000].map((count) => 0xecbb4b55 % count),
  );
});

test.each([3, 60])("each trace of Tempo's merge lands whole in its shard of %i", async (shards) => {
  const { outputs, store, blockIDs } = await split(inputs, shards);
  const tempoRows = await rowsOf(blocksIn(join(FOLDER, 'tempo-output'))[0]);
  const shardOfRow = tempoRows.map((row) => shardOf(Buffer.from(row.TraceID, 'latin1'), shards));
  expect(outputs.map(({ shard }) => shard)).toEqual([...new Set(shardOfRow)].sort((a, b) => a - b));
  for (const { shard, meta } of outputs) {
    const [rows, expected] = [await rowsOf({ store, meta }), tempoRows.filter((_, row) => shardOfRow[row] === shard)];
    expect(rows.map(meaningOf)).toEqual(expected.map(meaningOf));
    expect(rows.map(treeOf)).toEqual(expected.map(treeOf));
    expect(meta.blockID).toBe(blockIDs[shard]);
  }
});

test('each input is fetched once, whatever the number of shards', async () => {
  const source = new MemoryStore();
  for (const input of inputs) await source.put(blockKey(input.meta, 'data.parquet'), await dataOf(input));
  let reads = 0;
  const store = source.through(async (_, perform) => (reads++, perform()));
  await split(
    inputs.map(({ meta }) => ({ store, meta })),
    8,
  );
  // One request for the footer, and one for the data.
  expect(reads).toBe(inputs.length * 2);
});
