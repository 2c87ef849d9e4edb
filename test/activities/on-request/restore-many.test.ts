import { expect, test } from 'vitest';
import { checkMany, restoreMany } from '../../../src/activities/on-request/restore-many.js';
import type { Bucket } from '../../../src/commit/database.js';
import { logger } from '../../../src/support/logger.js';
import { writeRedaction } from '../../../src/tempo/redaction/redactions.js';
import { StandInMerger } from '../../helpers/rigs/stand-in-merger.js';
import {
  A,
  B,
  blockID,
  C,
  call,
  crashingAt,
  D,
  E,
  F,
  HOUR,
  isWrite,
  keyOf,
  metaOf,
  nthCall,
  runJob,
  stallingAt,
  TENANT,
  TestBucket,
} from '../../helpers/rigs/test-bucket.js';

logger.level = 'silent';
const merger = new StandInMerger();
const traceOf = (block: string) => block.replaceAll('-', '');

/** Each block's data is its own id, which the stand-in merger takes for its one trace. */
async function withExpired(...blocks: string[]) {
  const bucket = new TestBucket();
  for (const block of blocks) {
    await bucket.add(metaOf(block, { size: block.length }));
    await bucket.put(keyOf(block, 'data.parquet'), block);
  }
  await runJob(bucket.worker(), bucket.expiry(...blocks));
  return bucket;
}

function restore(worker: Bucket, blocks: string[], signal = new AbortController().signal) {
  return restoreMany(worker, merger, { tenant: TENANT, blocks, keepMs: HOUR }, signal);
}

/** The original blocks whose data the index shows, once for each time it does. */
async function servedData(bucket: TestBucket) {
  await bucket.refresh();
  const dataOf = (id: string) => Buffer.from(bucket.store.objects.get(keyOf(id, 'data.parquet'))!.bytes).toString();
  return (await bucket.indexed())!.live.map(dataOf).sort();
}

test('a block that cannot come back says why, in a preview too, and stops no other', async () => {
  const bucket = await withExpired(A, B, C, D, E);
  await bucket.put(keyOf(B, 'data.parquet'), 'cut');
  await writeRedaction(bucket.store, { tenant: TENANT, id: 'r' }, { traceIDs: [traceOf(C)] });
  const blocks = [A, B, C, D, E, F];
  const refusals = [
    { block: B, message: 'its data is deleted' },
    { block: C, message: `it holds the trace ${traceOf(C)}, which was redacted` },
    { block: F, message: 'it is deleted, or has no sound meta' },
  ];

  const { calls, worker } = bucket.recordingWorker();
  const checks = await checkMany(worker, merger, { tenant: TENANT, blocks });
  expect([checks.filter((each) => 'message' in each), calls.filter(isWrite)]).toEqual([refusals, []]);

  const failingAtD = bucket.worker(async (request, perform) => {
    if (request.operation === 'readInto' && request.key.includes(D)) throw new Error('the disk failed');
    return perform();
  });
  const outcomes = await restore(failingAtD, blocks);
  expect(outcomes.map(({ block }) => block)).toEqual(blocks);
  expect(outcomes.filter((each) => 'message' in each)).toEqual(
    refusals.toSpliced(2, 0, { block: D, message: 'the disk failed' }),
  );
  expect(await servedData(bucket)).toEqual([A, E]);
  expect([bucket.having().length, bucket.jobRecords()]).toEqual([7, []]);
});

test.each(['before', 'after'] as const)(
  'after a crash %s any write, a repeat brings each block back once',
  async (when) => {
    const blocks = [A, B, C];
    const { calls, worker } = (await withExpired(...blocks)).recordingWorker();
    await restore(worker, blocks);
    const writes = calls.filter(isWrite).length;
    expect(writes).toBeGreaterThan(20);

    for (let write = 1; write <= writes; write++) {
      const bucket = await withExpired(...blocks);
      await restore(bucket.worker(crashingAt(nthCall(write, isWrite), when)), blocks);
      const outcomes = await restore(bucket.worker(), blocks);
      expect(outcomes.filter((each) => 'message' in each)).toEqual([]);
      expect(await servedData(bucket), `write ${write}`).toEqual(blocks);
    }
  },
);

test.each(['intent', 'decision', 'meta.json', 'tamp-restored'])(
  'an attempt that stalls before its %s, and wakes after the next has ended, doubles nothing',
  async (record) => {
    const bucket = await withExpired(A, B);
    const zombie = bucket.worker(stallingAt(call('putIfAbsent', record), () => restore(bucket.worker(), [A, B])));
    expect((await restore(zombie, [A, B])).filter((each) => 'message' in each)).toEqual([]);
    expect(await servedData(bucket)).toEqual([A, B]);
    expect(bucket.having('data.parquet')).toHaveLength(4);
  },
);

test('a redaction that begins after the checks still keeps its trace from coming back', async () => {
  const bucket = await withExpired(A);
  const redact = () => writeRedaction(bucket.store, { tenant: TENANT, id: 'r' }, { traceIDs: [traceOf(A)] });
  const outcomes = await restore(bucket.worker(stallingAt(call('putIfAbsent', 'intent'), redact)), [A]);
  expect(outcomes).toEqual([{ block: A, message: expect.stringContaining('which was redacted') }]);
  expect([await servedData(bucket), bucket.having()]).toEqual([[], [A]]);
});

test('when it is cancelled it finishes the blocks that it has begun, and begins no other', async () => {
  const blocks = Array.from({ length: 40 }, (_, n) => blockID(n + 1));
  const bucket = await withExpired(...blocks);
  const cancellation = new AbortController();
  const worker = bucket.worker(stallingAt(isWrite, async () => cancellation.abort(new Error('cancelled'))));
  await expect(restore(worker, blocks, cancellation.signal)).rejects.toThrow('cancelled');
  const begun = bucket.having().length - blocks.length;
  expect([begun > 0 && begun < blocks.length, bucket.jobRecords()]).toEqual([true, []]);
  expect(await servedData(bucket)).toEqual(blocks.slice(0, begun));

  const outcomes = await restore(bucket.worker(), blocks);
  expect(outcomes.filter((each) => 'alreadyAs' in each)).toHaveLength(begun);
  expect(await servedData(bucket)).toEqual(blocks);
});

test('a side file of any size is copied without being held whole', async () => {
  const bucket = await withExpired(A);
  const bloom = 'b'.repeat(9 << 20);
  await bucket.put(keyOf(A, 'bloom-0'), bloom);
  const { calls, worker } = bucket.recordingWorker();
  const [outcome] = await restore(worker, [A]);
  const copy = bucket.store.objects.get(keyOf('restoredAs' in outcome ? outcome.restoredAs : '', 'bloom-0'))!;
  expect([Buffer.from(bloom).equals(copy.bytes), calls.filter(call('get', 'bloom-0'))]).toEqual([true, []]);
});
