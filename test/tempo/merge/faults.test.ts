import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { BadBlockError, MergeRefusedError } from '../../../src/commit/errors.js';
import { blockFolder, blockKey } from '../../../src/commit/meta.js';
import { DATA_FILE } from '../../../src/tempo/block/keys.js';
import type { StoredBlock } from '../../../src/tempo/merge/types.js';
import { blocksIn, dataOf, footerOf } from '../../helpers/data/read-block.js';
import { FIXTURE_BUCKETS } from '../../helpers/data/sample-buckets.js';
import { shopTrace, sortedTraceIds } from '../../helpers/data/shop-traces.js';
import { writeBlock } from '../../helpers/data/write-block.js';
import { localMerger, MERGE_OPTIONS, mergeAndVerify } from '../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';
import { Seeded } from '../../helpers/seeded.js';

const [healthy, victim] = blocksIn(`${FIXTURE_BUCKETS}/vparquet4-odd-values/input`);
const [foreign] = blocksIn(`${FIXTURE_BUCKETS}/vparquet5-plain/input`);

async function withData({ meta }: StoredBlock, data: Uint8Array | undefined, changes = {}): Promise<StoredBlock> {
  const store = new MemoryStore();
  if (data) await store.put(blockKey(meta, DATA_FILE), data);
  return { store, meta: { ...meta, ...changes } };
}

async function withFlippedPage(block: StoredBlock) {
  const chunk = (await footerOf(block)).row_groups.at(-1)!.columns.at(-1)!.meta_data!;
  const data = await dataOf(block);
  data[Number(chunk.dictionary_page_offset! + chunk.total_compressed_size) - 1] ^= 1;
  return data;
}

async function withUnsortedIds(block: StoredBlock) {
  const random = new Seeded(1);
  const traces = sortedTraceIds(random, 3).map((id) => shopTrace(random, id, 2));
  const written = await writeBlock(new MemoryStore(), traces, { dedicatedColumns: block.meta.dedicatedColumns });
  const data = Buffer.from(await dataOf(written));
  data.fill(0xff, data.indexOf(traces[0].id), data.indexOf(traces[0].id) + 16);
  // The checksum is the first page header's fourth field. Written as a padded zero, it says that there is none.
  const checksum = [0, 1, 2].reduce((at) => data.findIndex((byte, index) => index > at && byte < 0x80) + 1, 4) + 1;
  for (let at = checksum; data[at - 1] >= 0x80 || at === checksum; at++) data[at] &= 0x80;
  return withData(block, data, { size: written.meta.size, footerSize: written.meta.footerSize, totalObjects: 3 });
}

describe('a bad input', () => {
  test.each<[string, () => Promise<StoredBlock>, RegExp]>([
    [
      'a flipped bit in its last page',
      async () => withData(victim, await withFlippedPage(victim)),
      /String10: the page at byte \d+ fails its checksum/,
    ],
    ['no data', () => withData(victim, undefined), /data.parquet is missing/],
    ['cut data', async () => withData(victim, (await dataOf(victim)).subarray(0, -100)), /shorter than/],
    [
      'data that is not Parquet',
      () => withData(victim, new Uint8Array(victim.meta.size)),
      /does not end as Parquet does/,
    ],
    ['a wrong footer size', async () => withData(victim, await dataOf(victim), { footerSize: 99 }), /its meta says 99/],
    [
      "another format's data",
      async () => withData(victim, await dataOf(foreign), { size: foreign.meta.size, footerSize: 0 }),
      /schema is not vParquet4/,
    ],
    [
      'fewer traces than its meta says',
      async () => withData(victim, await dataOf(victim), { totalObjects: victim.meta.totalObjects + 1 }),
      /holds 39 traces, but its meta says 40/,
    ],
    ['unsorted ids', () => withUnsortedIds(victim), /not unique and ascending/],
  ])('with %s is named, and nothing is written', async (_, spoil, reason) => {
    const output = new MemoryStore();
    const failure = await mergeAndVerify([healthy, await spoil()], { rowGroupBytes: 100_000 }, output).catch(
      (error) => error,
    );
    expect(failure).toBeInstanceOf(BadBlockError);
    expect(failure).toMatchObject({ blockID: victim.meta.blockID, reason: expect.stringMatching(reason) });
    expect(output.keys()).toEqual([]);
  });

  test("is not what a store's failure is taken for", async () => {
    const { store, meta } = await withData(victim, await dataOf(victim));
    const failing = (store as MemoryStore).through(() => Promise.reject(new Error('slow down')));
    await expect(mergeAndVerify([healthy, { store: failing, meta }])).rejects.toMatchObject({
      name: 'Error',
      message: 'slow down',
    });
  });
});

test.each([
  ['formats', { format: 'vParquet5' }],
  ['dedicated columns', { dedicatedColumns: [] }],
  ['replication factors', { replicationFactor: 0 }],
  ['tenants', { tenantID: 'other' }],
])('blocks whose %s differ are refused', async (what, changes) => {
  const merging = mergeAndVerify([healthy, { ...victim, meta: { ...victim.meta, ...changes } }]);
  await expect(merging).rejects.toThrow(MergeRefusedError);
  await expect(merging).rejects.toThrow(`their ${what} differ`);
});

test('an input whose meta understates its traces is merged whole', async () => {
  const miscounted = await withData(victim, await dataOf(victim), { totalObjects: 1 });
  const [merged, sound] = [await mergeAndVerify([healthy, miscounted]), await mergeAndVerify([healthy, victim])];
  expect(merged.counts).toEqual(sound.counts);
  expect(merged.meta.totalObjects).toBe(sound.meta.totalObjects);
});

test('a cancelled merge stops, and leaves nothing', async () => {
  const [store, cancel] = [new MemoryStore(), new AbortController()];
  const request = { inputs: [healthy, victim], output: { store, blockID: randomUUID() }, options: MERGE_OPTIONS };
  const control = { signal: cancel.signal, onProgress: () => cancel.abort(new Error('enough')) };
  await expect(localMerger().merge(request, control)).rejects.toThrow('enough');
  expect(store.keys()).toEqual([]);
});

describe('verifying an output', async () => {
  const merged = await mergeAndVerify([healthy, victim], { rowGroupBytes: 100_000 });
  const folder = blockFolder(merged.meta);
  const emptyFilter = Uint8Array.from((await merged.store.get(`${folder}bloom-0`, Infinity))!.bytes).fill(0, 24);

  test.each<[string, (store: MemoryStore, result: typeof merged) => unknown, RegExp]>([
    [
      'a flipped bit',
      async (store) => store.put(folder + DATA_FILE, await withFlippedPage(merged)),
      /fails its checksum/,
    ],
    [
      'bytes after the end',
      async (store) => store.put(folder + DATA_FILE, Buffer.concat([await dataOf(merged), Buffer.of(0)])),
      /but its meta says/,
    ],
    ['a missing shard', (store) => store.delete([`${folder}bloom-0`]), /bloom-0 is missing/],
    ['an empty shard', (store) => store.put(`${folder}bloom-0`, emptyFilter), /bloom filter lacks trace/],
    ['a cut shard', (store) => store.put(`${folder}bloom-0`, emptyFilter.subarray(0, -1)), /cut short or damaged/],
    [
      'bits of other traces',
      (store) => store.put(`${folder}bloom-0`, emptyFilter.slice().fill(255, 24)),
      /bits that none of its traces set/,
    ],
    [
      'a wrong index',
      (store) => store.put(`${folder}index`, Buffer.from('{"rowGroups":[]}')),
      /does not match its row groups/,
    ],
    ['too few row groups in the meta', (_, result) => result.meta.totalRecords--, /row groups, but its meta says/],
    ['a lost span', (_, result) => result.counts.spansIn++, /gives spansIn as/],
  ])('finds %s', async (_, spoil, reason) => {
    const store = new MemoryStore({}, new Map((merged.store as MemoryStore).objects));
    const result = { ...merged, meta: { ...merged.meta }, counts: { ...merged.counts } };
    await spoil(store, result);
    await expect(localMerger().verify(store, result, MERGE_OPTIONS)).rejects.toThrow(reason);
  });
});
