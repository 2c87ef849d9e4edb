import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { dataOf, rowsOf } from '../../helpers/data/read-block.js';
import { shopTrace, sortedTraceIds } from '../../helpers/data/shop-traces.js';
import { writeBlock } from '../../helpers/data/write-block.js';
import { localMerger, MERGE_OPTIONS } from '../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';
import { Seeded } from '../../helpers/seeded.js';

const merger = localMerger();
const options = { ...MERGE_OPTIONS, compression: 'snappy', rowGroupBytes: 30_000 } as const;
const random = new Seeded(3);
const traces = sortedTraceIds(random, 40).map((id) => shopTrace(random, id, 5));
const ids = traces.map(({ id }) => Buffer.from(id).toString('hex'));
const SECRET = 'Zq8#vLw2&Kp';
traces[7].spans[0].attributes = { password: SECRET };
const source = new MemoryStore();
const input = await writeBlock(source, traces, { rowGroupBytes: 50_000 });

async function redact(traceIDs: string[]) {
  const store = new MemoryStore();
  const result = await merger.redact({ input, output: { store, blockID: randomUUID() }, traceIDs, options });
  await merger.verifySplit(store, result, options);
  return { ...result, store };
}

test('a redaction keeps every other row as it was, and nothing of the removed ones', async () => {
  const removed = ids.slice(5, 25);
  const { outputs, store, counts } = await redact(removed);
  const output = { store, meta: outputs[0].meta };
  expect(await rowsOf(output)).toEqual((await rowsOf(input)).toSpliced(5, 20));
  expect(counts).toMatchObject({ tracesOut: 20, spansOut: 100, droppedSpans: 100 });
  const holdsSecret = async (block: typeof output) => Buffer.from(await dataOf(block)).includes(SECRET);
  expect([await holdsSecret(input as typeof output), await holdsSecret(output)]).toEqual([true, false]);
  expect(await merger.findTraces(output, ids, options)).toEqual(ids.toSpliced(5, 20));
});

test('removing every trace leaves no block', async () => {
  const { outputs, store } = await redact(ids);
  expect([outputs, store.keys()]).toEqual([[], []]);
});
