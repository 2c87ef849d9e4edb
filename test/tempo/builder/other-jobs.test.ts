// Where the block-builders' ids and flags meet merges and redactions.

import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { builtBlockID } from '../../../src/tempo/builder/stored/built-block-ids.js';
import { writeRedaction } from '../../../src/tempo/redaction/redactions.js';
import { rewriteBlock } from '../../../src/tempo/redaction/rewrite-block.js';
import { namedRecord, namedTrace } from '../../helpers/data/records.js';
import { writeBlock } from '../../helpers/data/write-block.js';
import { BuilderRig } from '../../helpers/rigs/builder-rig.js';
import { localMerger } from '../../helpers/rigs/local-merger.js';
import { call, crashingAt, runJob } from '../../helpers/rigs/test-bucket.js';

const LONG = 60_000;

async function redact(rig: BuilderRig, input: string, span: string) {
  const [bucket, request] = [rig.bucket(), { tenant: 'a', id: 'redaction' }];
  await writeRedaction(rig.store, request, { traceIDs: [Buffer.from(namedTrace(span).id).toString('hex')] });
  const ids = { input, output: randomUUID() };
  const { outputs } = (await rewriteBlock(bucket, localMerger(), request, ids, new AbortController().signal))!;
  await runJob(bucket, { ...request, kind: 'redact', inputs: [input], outputs });
  return ids.output;
}

test("a new topic's block is indexed, though a merged block names its id as replaced", { timeout: LONG }, async () => {
  const rig = new BuilderRig();
  rig.topic.produce(namedRecord('a/old'));
  await rig.builder().drain();
  await rig.compactAndDelete();

  Object.assign(rig.topic.log, { id: 'second', records: [], committed: undefined });
  rig.topic.produce(namedRecord('a/new', rig.now));
  const [{ tenants }] = await rig.builder().drain();
  expect(tenants[0].blockID).toBe(builtBlockID('a', 0, 0, 1));
  expect(await rig.indexedSpans()).toEqual(['a/new', 'a/old']);
});

test("a block of Tempo's that an abandoned range was replacing is left free to merge", { timeout: LONG }, async () => {
  const rig = new BuilderRig();
  rig.topic.produce(namedRecord('a/0'));
  await rig.leaveTemposBlock(['a/0', 'a/1'], 0);
  await expect(rig.builder(crashingAt(call('putIfAbsent', 'intent'))).build()).rejects.toThrow('crash');
  rig.topic.produce(namedRecord('a/1'));
  rig.topic.log.committed = 2;
  await rig.builder().drain();
  expect(rig.flags()).toEqual([]);

  expect(await rig.indexedSpans()).toEqual(['a/0', 'a/0', 'a/1']);
  expect((await rig.poll())[0].noCompact).toEqual(new Set());
});

test(
  "a redacted copy does not inherit the flag of Tempo's builder, which nobody would lift",
  { timeout: LONG },
  async () => {
    const rig = new BuilderRig();
    const output = await redact(rig, await rig.leaveTemposBlock(['a/0', 'a/1'], 0), 'a/0');
    expect(rig.flags().filter((key) => key.includes(output))).toEqual([]);
  },
);

test('a redacted copy inherits any other flag', { timeout: LONG }, async () => {
  const rig = new BuilderRig();
  const traces = ['a/0', 'a/1'].map((name) => namedTrace(name)).sort((a, b) => Buffer.compare(a.id, b.id));
  const { meta } = await writeBlock(rig.store, traces, { tenantID: 'a' });
  await rig.store.put(`a/${meta.blockID}/nocompact.flg`, new Uint8Array());
  const output = await redact(rig, meta.blockID, 'a/0');
  expect(rig.flags()).toContain(`a/${output}/nocompact.flg`);
});
