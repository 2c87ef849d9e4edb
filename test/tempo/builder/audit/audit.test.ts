// The verification must pass whatever is built rightly: a false alarm would stop a partition for good.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { BLOCK_FORMATS } from '../../../../src/tempo/block/meta.js';
import { isSoundRecord } from '../../../../src/tempo/builder/audit/otlp-fields.js';
import { buildRange } from '../../../../src/tempo/builder/build-range.js';
import { piecesOf } from '../../../../src/tempo/builder/range/record.js';
import { tempo } from '../../../../src/tempo/database.js';
import {
  namedRecord,
  namedTrace,
  RECORD_TIME,
  recordOf,
  recordsIn,
  type TestRecord,
} from '../../../helpers/data/records.js';
import { SHARED } from '../../../helpers/data/sample-buckets.js';
import { wildRecords, wildSettings } from '../../../helpers/data/wild-records.js';
import { BuilderRig } from '../../../helpers/rigs/builder-rig.js';
import { MemoryStore } from '../../../helpers/rigs/memory-store.js';
import { MemoryTopic } from '../../../helpers/rigs/memory-topic.js';
import { call, crashingAt } from '../../../helpers/rigs/test-bucket.js';
import { Seeded } from '../../../helpers/seeded.js';

const SEEDS = Number(process.env.TAMP_FUZZ_SEEDS ?? 2);

async function build(records: TestRecord[], settings: ReturnType<typeof wildSettings>) {
  const topic = new MemoryTopic();
  topic.produce(...records);
  const bucket = {
    store: new MemoryStore(),
    database: tempo,
    settings,
    clock: () => records[0].timestamp,
    memory: new Map(),
  };
  const reports = [];
  while (topic.log.committed !== records.length) reports.push((await buildRange(bucket, topic, { partition: 0 }))!);
  return reports;
}

function damaged(random: Seeded, { value, ...record }: TestRecord) {
  const copy = Buffer.from(value);
  copy[random.below(copy.length)] = random.below(256);
  return { ...record, value: copy };
}

describe.each(BLOCK_FORMATS)('in %s', (format) => {
  test('strange records pass, damaged or not', { timeout: SEEDS * 60_000 }, async () => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const random = new Seeded(seed);
      const records = wildRecords(random, 200).map((record) => (random.chance(0.3) ? damaged(random, record) : record));
      const [{ tenants, passedOver }] = await build(records, wildSettings(format, seed % 2 ? 'zstd' : 'snappy'));
      const { spans, duplicateSpans, discardedSpans } = tenants[0];
      expect(Math.min(spans, duplicateSpans, discardedSpans, passedOver.rejected), `seed ${seed}`).toBeGreaterThan(0);
    }
  });

  test.skipIf(!existsSync(SHARED))("the records of Tempo's distributor pass", async () => {
    const reports = await build(recordsIn(join(SHARED, 'kafka/from-distributor')), wildSettings(format, 'zstd'));
    expect(reports[0].tenants[0].spans).toBeGreaterThan(100);
  });
});

test('the audit and the builder agree on which records are sound', () => {
  const random = new Seeded(9);
  const verdicts = wildRecords(random, 100).flatMap((record) =>
    Array.from({ length: 20 }, () => {
      const { value } = damaged(random, record);
      if (isSoundRecord(value)) expect(() => piecesOf(value)).not.toThrow();
      else expect(() => piecesOf(value)).toThrow();
      return isSoundRecord(value);
    }),
  );
  expect(new Set(verdicts).size).toBe(2);
});

test('a trace that is larger than the whole memory budget passes', async () => {
  const rig = new BuilderRig({ 'tamp.merge.memory': '16MB', 'overrides.defaults.global.max_bytes_per_trace': 0 });
  const text = Buffer.from(new Seeded(1).bytes(1000)).toString('hex').repeat(9000);
  rig.topic.produce(recordOf('a', [namedTrace('a/giant', { attributes: { text } })]));
  expect(await rig.builder().drain()).toMatchObject([{ tenants: [{ spans: 1 }] }]);
});

test('offsets that hold no record pass, if Kafka says so too', async () => {
  const rig = new BuilderRig();
  rig.topic.produce(...[0, 1, 2].map((number) => namedRecord(`a/${number}`, RECORD_TIME)));
  delete rig.topic.log.records[1];
  await rig.builder().drain();
  expect(await rig.indexedSpans()).toEqual(['a/0', 'a/2']);
});

test('a block that the store has garbled is not published, and the next attempt mends it', async () => {
  const rig = new BuilderRig();
  rig.topic.produce(namedRecord('a/0'));
  await expect(rig.builder(crashingAt(call('put', 'nocompact'))).build()).rejects.toThrow('crash');
  const garbling = rig.builder(async ({ operation, key }, perform) => {
    const result = perform();
    if (operation === 'put' && key.endsWith('bloom-0')) rig.store.objects.get(key)!.bytes.fill(0, 24);
    return result;
  });
  await expect(garbling.build()).rejects.toThrow(/failed its verification.*bloom filter lacks trace/);
  expect([await rig.indexedSpans(), rig.topic.log.committed]).toEqual([[], undefined]);
  await rig.builder().drain();
  expect(await rig.indexedSpans()).toEqual(['a/0']);
});

test('the audit takes no code from the shredder, and no decoder or mapping from the builder', () => {
  const importsIn = (folder: string) => {
    const path = join(import.meta.dirname, '../../../..', folder);
    const sources = readdirSync(path).map((name) => readFileSync(join(path, name), 'utf8'));
    return new Set(
      sources.flatMap((text) => [...text.matchAll(/^import (?!type).* '(\.\..*)';/gm)].map((it) => it[1])),
    );
  };
  expect([...importsIn('kernels/audit-otlp')]).toEqual(['../audit/digest']);
  expect(
    [...importsIn('src/tempo/builder/audit')].filter((path) => /^\.\.\/(?!stored)\w|slots|schema/.test(path)),
  ).toEqual(['../buffer-pool.js']);
});
