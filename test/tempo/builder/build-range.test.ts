import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isRootFile } from '../../../src/commit/layout.js';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { toUnixMillis } from '../../../src/support/time.js';
import { buildRange } from '../../../src/tempo/builder/build-range.js';
import { MAX_NESTING } from '../../../src/tempo/builder/encode/any-value.js';
import { builtBlockID } from '../../../src/tempo/builder/stored/built-block-ids.js';
import { tempo } from '../../../src/tempo/database.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import type { TestSpan, Value } from '../../helpers/data/otlp.js';
import { blocksIn, rowsOf, spansIn } from '../../helpers/data/read-block.js';
import { namedRecord, namedTrace, ODD_VALUES, RECORD_TIME, recordOf, recordsIn } from '../../helpers/data/records.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { SHOP_START, shopTrace } from '../../helpers/data/shop-traces.js';
import { BuilderRig } from '../../helpers/rigs/builder-rig.js';
import { MemoryTopic } from '../../helpers/rigs/memory-topic.js';
import { Seeded } from '../../helpers/seeded.js';
import { faultsIn, hasChecker } from '../../helpers/servers/check-bucket.js';

const MINUTE = 60_000;
const rangesOf = (reports) => reports.map(({ from, end }) => [from, end]);

test("block ids are Tempo's", () => {
  expect(builtBlockID('single-tenant', 0, 0, 1)).toBe('b1fc56f5-83fb-5b0a-a200-9ca61c8f15c9');
  expect(builtBlockID('acme', 3, 12345, 2)).toBe('1b6923a6-ca2e-5281-93b0-fda2c780055b');
});

test.each(['vParquet3', 'vParquet4', 'vParquet5'])(
  'odd values give the block that Tempo made, in %s',
  async (version) => {
    const [tempos] = blocksIn(join(ODD_VALUES, version.toLowerCase()));
    const columns = tempos.meta.dedicatedColumns.map(({ s = 'span', n, t = 'string', o }) => {
      return { scope: s, name: n, type: t, options: o };
    });
    // The older formats get the default list, from which they must drop what they have no slot for.
    const block = { version, ...(version === 'vParquet5' && { parquet_dedicated_columns: columns }) };
    const [folder, file] = [scratchFolder(), join(scratchFolder(), 'tempo.yaml')];
    const config = { storage: { trace: { block } }, ingest: { kafka: { topic: 'traces' } } };
    writeFileSync(file, JSON.stringify({ ...config, tamp: { block_builder: { enabled: true } } }));
    const topic = new MemoryTopic();
    topic.produce(...recordsIn(ODD_VALUES));
    const settings = loadSettings({ configFiles: [file], bucket: folder });
    const clock = () => topic.log.records[0].timestamp;
    await buildRange({ store: new FolderStore(folder), database: tempo, settings, clock, memory: new Map() }, topic, {
      partition: 0,
    });

    const [ours, ...others] = blocksIn(folder);
    const { format, dedicatedColumns, totalObjects, compactionLevel, replicationFactor, bloomShards } = tempos.meta;
    expect(ours.meta).toMatchObject({
      format,
      dedicatedColumns,
      totalObjects,
      compactionLevel,
      replicationFactor,
      bloomShards,
    });
    expect(others).toEqual([]);
    expect((await rowsOf(ours)).map((row) => spansIn(row).length)).toEqual(
      (await rowsOf(tempos)).map((row) => spansIn(row).length),
    );
    if (hasChecker) expect(await faultsIn(folder, join(ODD_VALUES, version.toLowerCase()))).toBe('');
  },
);

describe('a range ends', () => {
  test('before the first record that is later than its first by more than the cycle', async () => {
    const rig = new BuilderRig();
    const minutes = [0, 5, 2, 5.001, 6, 11];
    rig.topic.produce(...minutes.map((minute) => namedRecord(`a/${minute}`, RECORD_TIME + minute * MINUTE)));
    expect(rangesOf(await rig.builder().drain())).toEqual([
      [0, 3],
      [3, 5],
      [5, 6],
    ]);
  });

  test('after the record that reaches the byte limit, even if that alone is larger', async () => {
    const rig = new BuilderRig({ 'block_builder.max_consuming_bytes': namedRecord('a/0').value.length + 1 });
    const large = recordOf('a', [namedTrace('a/large', { attributes: { text: 'x'.repeat(5000) } })]);
    rig.topic.produce(large, namedRecord('a/1'), namedRecord('a/2'), namedRecord('a/3'));
    expect(rangesOf(await rig.builder().drain())).toEqual([
      [0, 1],
      [1, 3],
      [3, 4],
    ]);
  });

  test('at the offset that it is given', async () => {
    const rig = new BuilderRig();
    rig.topic.produce(namedRecord('a/0'), namedRecord('a/1'));
    expect(await rig.builder().build(1)).toMatchObject({ from: 0, end: 1 });
    expect(await rig.builder().build(1)).toBeUndefined();
  });

  test('once one trace would strain the memory budget', async () => {
    const rig = new BuilderRig({ 'tamp.merge.memory': '16MB' });
    const { id } = namedTrace('giant');
    const names = ['a/0', 'a/1', 'a/2'];
    for (const name of names) {
      rig.topic.produce(recordOf('a', [{ ...namedTrace(name, { attributes: { text: 'x'.repeat(300_000) } }), id }]));
    }
    expect(rangesOf(await rig.builder().drain())).toEqual([
      [0, 2],
      [2, 3],
    ]);
    expect(await rig.indexedSpans()).toEqual(names);
  });
});

test('pieces that go to scratch give the same bytes as those that stay in memory', async () => {
  const random = new Seeded(3);
  const traces = Array.from({ length: 700 }, () => shopTrace(random, random.bytes(16), 10));
  const halves = [0, 5].flatMap((first) =>
    traces.map(({ id, spans }) => ({ id, spans: spans.slice(first, first + 5) })),
  );
  const build = async (memory: string) => {
    const scratch = join(scratchFolder(), 'made-on-first-use');
    const values = { 'tamp.merge.scratch_dir': scratch, 'storage.trace.block.parquet_row_group_size_bytes': 300_000 };
    const rig = new BuilderRig({ ...values, 'tamp.merge.memory': memory });
    rig.topic.produce(...halves.map((piece) => recordOf('a', [piece])));
    const [{ tenants }] = await rig.builder().drain();
    const data = Buffer.from(rig.store.objects.get(`a/${tenants[0].blockID}/data.parquet`)!.bytes);
    return { spilled: existsSync(scratch), spans: tenants[0].spans, data };
  };
  const [small, large] = [await build('16MB'), await build('1GB')];
  expect([small.spilled, large.spilled, small.spans]).toEqual([true, false, 7000]);
  expect(small.data.equals(large.data)).toBe(true);
});

test('a span that is sent twice is stored once, and a piece over the trace limit is dropped and counted', async () => {
  const rig = new BuilderRig({ 'overrides.defaults.global.max_bytes_per_trace': 1000 });
  const { id } = namedTrace('a/first');
  const large = { ...namedTrace('a/large', { attributes: { text: 'x'.repeat(900) } }), id };
  rig.topic.produce(namedRecord('a/first'), namedRecord('a/first'), recordOf('b', [large]));
  rig.topic.produce(recordOf('a', [large, { ...namedTrace('a/small'), id }]));
  const [{ tenants }] = await rig.builder().drain();
  expect(tenants).toMatchObject([
    { tenant: 'b', spans: 0, discardedSpans: 1 },
    { tenant: 'a', spans: 2, duplicateSpans: 1, discardedSpans: 1 },
  ]);
  expect(await rig.indexedSpans()).toEqual(['a/first', 'a/small']);
});

describe('what cannot be built', () => {
  const nestedRecord = (depth: number) => {
    const nested = Array.from({ length: depth }).reduce<Value>(
      (inner, _, level) => (level % 2 ? [inner] : { inner }),
      1,
    );
    return recordOf('a', [namedTrace('a/sibling'), namedTrace('a/nested', { attributes: { nested } })]);
  };
  const good = namedRecord('a/bad');

  test.each([
    ['a key that climbs out of the bucket', { ...good, key: '../x' }, 'its key "../x" is no tenant id'],
    ['no key', { ...good, key: '' }, 'is no tenant id'],
    ['a key that is too long', { ...good, key: 'k'.repeat(200) }, 'is no tenant id'],
    ['text', { ...good, value: Buffer.from('{"not": "protobuf"}') }, 'damaged'],
    ['a cut value', { ...good, value: good.value.subarray(0, 40) }, 'runs past its message'],
    ['a piece without its id', { ...good, value: good.value.subarray(0, -18) }, '1 trace pieces, but 0 trace ids'],
    ['an attribute that is nested too deep', nestedRecord(MAX_NESTING + 1), `nested more than ${MAX_NESTING} deep`],
  ])('a record with %s is saved aside whole, reported and passed', async (_, bad, reason) => {
    const rig = new BuilderRig();
    rig.topic.produce(namedRecord('a/before'), bad, namedRecord('a/after'));
    const [{ passedOver }] = await rig.builder().drain();
    const [{ key, message }] = passedOver.first;
    expect(message).toMatch(/partition 0, offset 1/);
    const saved = { partition: 0, offset: 1, key: btoa(bad.key), value: bad.value.toString('base64') };
    expect(rig.json(key)).toMatchObject({ ...saved, reason: expect.stringContaining(reason) });
    expect(await rig.indexedSpans()).toEqual(['a/after', 'a/before']);
    expect(rig.store.keys().filter((each) => !each.startsWith('a/') && !isRootFile(tempo.layout, each))).toEqual([]);
    expect(rig.topic.log.committed).toBe(3);
  });

  test('nesting up to the limit is built', async () => {
    const rig = new BuilderRig();
    rig.topic.produce(nestedRecord(MAX_NESTING));
    await rig.builder().drain();
    expect(await rig.indexedSpans()).toEqual(['a/nested', 'a/sibling']);
  });

  test.each(['vParquet3', 'vParquet5'])('no damage to a record fails its range, in %s', async (version) => {
    const random = new Seeded(5);
    const rig = new BuilderRig({ 'storage.trace.block.version': version });
    for (let made = 0; made < 1500; made++) {
      const record = recordOf('a', [shopTrace(random, random.bytes(16), 2)]);
      for (let hits = 1 + random.below(3); hits > 0; hits--)
        record.value[random.below(record.value.length)] = random.below(256);
      rig.topic.produce(record);
    }
    const [{ end, passedOver, tenants }] = await rig.builder().drain();
    expect(end).toBe(1500);
    expect(Math.min(passedOver.rejected, tenants[0].spans)).toBeGreaterThan(100);
    expect(await rig.indexedSpans()).toHaveLength(tenants[0].spans);
  });

  test('a gap is reported after a commit, and not on a partition that never had one', async () => {
    const rig = new BuilderRig();
    rig.topic.produce(...[0, 1, 2, 3, 4].map((number) => namedRecord(`a/${number}`)));
    rig.topic.log.start = 1;
    expect(await rig.builder().build(2)).toMatchObject({ from: 1, passedOver: { gap: 0 } });
    rig.topic.log.start = 4;
    const [{ from, passedOver }] = await rig.builder().drain();
    expect(from).toBe(2);
    expect(rig.json(passedOver.first[0].key)).toMatchObject({ partition: 0, from: 2, end: 4 });
    expect(await rig.indexedSpans()).toEqual(['a/1', 'a/4']);
  });
});

describe("a block's times, in minutes from its first record", () => {
  const at = (minutes: number) => SHOP_START + BigInt(minutes * MINUTE) * 1_000_000n;
  const [ANCIENT, NEVER] = [1_000_000_000n, 2n ** 64n - 1n];

  async function timesOf(spans: Partial<TestSpan>[], recordTime = RECORD_TIME) {
    const rig = new BuilderRig();
    rig.topic.produce(
      recordOf(
        'a',
        spans.map((span, number) => namedTrace(`a/${number}`, span)),
        recordTime,
      ),
    );
    await rig.builder().drain();
    const [{ live }] = await rig.poll();
    return [live[0].startTime, live[0].endTime].map((time) => (toUnixMillis(time) - RECORD_TIME) / MINUTE);
  }

  test.each([
    [
      'usual spans',
      [
        [at(1), at(2)],
        [at(-1), at(0)],
      ],
      [-1, 2],
    ],
    ['zero times', [[0n, 0n]], [0, 0]],
    [
      'a zero start among others',
      [
        [at(-1), at(0)],
        [0n, at(1)],
        [at(1), at(2)],
      ],
      [-1, 2],
    ],
    ['ancient times', [[ANCIENT, ANCIENT]], [-2, -2]],
    ['future times', [[at(1e6), NEVER]], [7, 7]],
    ['an end before its start', [[at(3), at(1)]], [3, 3]],
  ])('for %s', async (_, spans, expected) => {
    expect(await timesOf(spans.map(([start, end]) => ({ start, end })))).toEqual(expected);
  });

  test.each([-1, 0, 9e15])("follow the worker's clock if the record's time is %d", async (recordTime) => {
    expect(await timesOf([{ start: ANCIENT, end: NEVER }], recordTime)).toEqual([58, 67]);
  });
});
