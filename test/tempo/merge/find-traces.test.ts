import { expect, test } from 'vitest';
import { blockKey } from '../../../src/commit/meta.js';
import { shopTrace, sortedTraceIds } from '../../helpers/data/shop-traces.js';
import { writeBlock } from '../../helpers/data/write-block.js';
import { localMerger, MERGE_OPTIONS } from '../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';
import { Seeded } from '../../helpers/seeded.js';

const merger = localMerger();
const random = new Seeded(3);
const traces = sortedTraceIds(random, 40).map((id) => shopTrace(random, id, 5));
const ids = traces.map(({ id }) => Buffer.from(id).toString('hex'));
const newBlock = () => writeBlock(new MemoryStore(), traces, { rowGroupBytes: 50_000 });

test('every trace is found with no other file than the data, and none that only ends like one', async () => {
  const { store, meta } = await newBlock();
  expect(meta.totalRecords).toBeGreaterThan(1);
  await store.delete([blockKey(meta, 'bloom-0'), blockKey(meta, 'index')]);
  const alike = '0'.repeat(24) + ids[0].slice(24);
  expect(await merger.findTraces({ store, meta }, [alike, ...ids], MERGE_OPTIONS)).toEqual(ids);
});

test('a block with fewer rows than its meta says gives no answer', async () => {
  const { store, meta } = await newBlock();
  const search = merger.findTraces({ store, meta: { ...meta, totalObjects: 41 } }, ['0'.repeat(32)], MERGE_OPTIONS);
  await expect(search).rejects.toThrow('only 40 trace ids can be read, but its meta says 41');
});

test('a changed bit in a trace id is damage, and not absence', async () => {
  const { store, meta } = await newBlock();
  const data = Buffer.from((await store.get(blockKey(meta, 'data.parquet'), Infinity))!.bytes);
  data[data.indexOf(traces[3].id)] ^= 1;
  await store.put(blockKey(meta, 'data.parquet'), data);
  await expect(merger.findTraces({ store, meta }, [ids[3]], MERGE_OPTIONS)).rejects.toThrow('fails its checksum');
});
