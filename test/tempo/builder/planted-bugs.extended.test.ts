// Plants bugs in a copy of the builder's source, and shows that its own verification stops each. The copy is compiled
// once, with every bug behind a switch.

import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { buildRange } from '../../../src/tempo/builder/build-range.js';
import { tempo } from '../../../src/tempo/database.js';
import { namedRecord, namedTrace, RECORD_TIME, recordOf } from '../../helpers/data/records.js';
import { wildRecords, wildSettings } from '../../helpers/data/wild-records.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';
import { MemoryTopic } from '../../helpers/rigs/memory-topic.js';
import { Seeded } from '../../helpers/seeded.js';

const ROOT = join(import.meta.dirname, '../../..');
const VALUES = /has other values than its records/;

/** What it does, its file, the right code, the same with `BUG` as a condition, and the error that it must meet. */
type Bug = [name: string, file: string, right: string, wrong: string, reason?: RegExp];

// prettier-ignore
const IN_SHREDDER: Bug[] = [
  ["puts an attribute in the slot of another as long", 'attribute-writer', '!areEqual(own.key, attribute.key)', '(BUG ? lengthOf(own.key) !== lengthOf(attribute.key) : !areEqual(own.key, attribute.key))'],
  ['leaves a dedicated attribute in the generic list', 'attribute-writer', 'if (!((this.ownKeyLengths', 'if ((BUG && !this.isResource) || !((this.ownKeyLengths'],
  ["drops an array's last element", 'attribute-writer', 'for (; elements.count > 0; repetition', 'if (BUG && elements.count > 2) elements.count--; for (; elements.count > 0; repetition'],
  ['takes an array for a single value', 'attribute-writer', 'u8(isStored &&', 'u8(!BUG && isStored &&'],
  ['cuts integers to 32 bits as it decodes them', 'wire', 'return varint;', 'return BUG ? u64(u32(varint)) : varint;'],
  ["swaps a link's two ids", 'span-writer', 'valueOf(link, tag(1, BYTES))', 'valueOf(link, tag(BUG ? 2 : 1, BYTES))'],
  ["stores an event's absolute time", 'span-writer', 'time - span.start', 'time - (BUG ? 0 : span.start)'],
  ["gives each span its neighbour's name", 'span-writer', 'this.names.addBytes(repetition, span.name)', 'this.names.addBytes(repetition, BUG && span.next ? span.next!.name : span.name)'],
  ['takes different spans for duplicates', 'otlp', 'return this.kind === other.kind && areEqual(this.id, other.id);', 'return BUG || (this.kind === other.kind && areEqual(this.id, other.id));'],
  ['keeps duplicates', 'regroup', '=== span) spans.add(span);', '=== span || BUG) spans.add(span);'],
  ['folds scopes of different versions', 'otlp', 'areEqual(this.version, other.version)', '(BUG || areEqual(this.version, other.version))'],
  ['numbers a child with the wrong parent', '../span-tree', 'child.parentLeft = node.left;', 'child.parentLeft = BUG ? root.left : node.left;'],
  ["miscounts a service's errors", 'summary-writer', 'next.errors += count.errors;', 'next.errors += BUG ? 0 : count.errors;'],
  ['ignores links when it looks for the root', 'summary-writer', 'span.hasLinks &&', '!BUG && span.hasLinks &&'],
  ["forgets the block's earliest start", 'summary-writer', 'this.earliestStart = span.start;', 'this.earliestStart = BUG ? 0 : span.start;', /its startTime is/],
];

// prettier-ignore
const IN_ASSEMBLY: Bug[] = [
  ['skips a record as it reads', 'tempo/builder/range/consume', 'if (cutter && !cutter.admits(record))', 'if (BUG && record.offset === 8) continue; if (cutter && !cutter.admits(record))', /Kafka holds \d+ records, but/],
  ['skips a record that it has read', 'tempo/builder/range/consume', 'if (pieces.length === 0) continue;', 'if (pieces.length === 0 || (BUG && record.offset === 8)) continue;', /was built of \d+ trace pieces/],
  ["gives a tenant another's record", 'tempo/builder/range/consume', 'consumed.tenants.get(tenant) ??', "consumed.tenants.get(BUG ? 'a' : tenant) ??", /was built of \d+ trace pieces/],
  ['rejects a sound record', 'tempo/builder/range/record', 'if (requests.length !== ids.length)', 'if (requests.length !== ids.length || (BUG && ids.length === 3))', /is sound, but was rejected/],
  ['does not save a rejected record', 'tempo/builder/range/consume', 'if (fault) onPassedOver', 'if (fault && !BUG) onPassedOver', /was not saved/],
  ["files a piece under its neighbour's id", 'tempo/builder/range/record', 'id: ids[position]', 'id: ids[BUG ? ids.length - 1 - position : position]', /other trace pieces than Kafka has/],
  ['alters a piece in the spool', 'tempo/builder/range/piece-spool', 'this.held.set(piece,', "this.held.set(BUG ? Buffer.from(Buffer.from(piece).toString('latin1').replace('shop', 'stop'), 'latin1') : piece,", /other trace pieces than Kafka has/],
  ["reverses a trace's pieces", 'tempo/builder/range/tenant-pieces', '|| first - second', '|| (BUG ? second - first : first - second)', /out of order/],
  ['drops a piece that is within the limit', 'tempo/builder/range/tenant-pieces', 'traceBytes + length > maxBytesPerTrace', 'traceBytes + length > maxBytesPerTrace / (BUG ? 2 : 1)', /other values|lacks trace/],
  ['loses the last trace', 'tempo/builder/range/tenant-pieces', '      yield {\n        id: this.index.subarray(entries', '      if (BUG && end === entries.length) return; yield {\n        id: this.index.subarray(entries', /lacks trace/],
  ['miscounts duplicates', 'tempo/builder/build-block', 'traces.spans - spans', 'BUG ? 0 : traces.spans - spans', /its duplicateSpans is 0/],
  ['plans no block for a tenant', 'tempo/builder/range/tenant-pieces', 'return maxBytesPerTrace === 0', 'return BUG ? this.count > 1 : maxBytesPerTrace === 0', /tenant b has spans, but no block/],
  ['builds none of its blocks', 'tempo/builder/build-range', 'for (const block of blocks) report', 'for (const block of BUG ? [] : blocks) report', /is not published/],
  ['gives a slot the wrong attribute', 'tempo/builder/encode/own-columns', 'return WELL_KNOWN[column] ?? slot?.n;', "return BUG && (WELL_KNOWN[column] ?? slot?.n) === 'text' ? 'a' : (WELL_KNOWN[column] ?? slot?.n);"],
  ['writes nested integers without their sign', 'tempo/builder/encode/any-value', 'BigInt(high | 0)', 'BigInt(BUG ? high >>> 0 : high | 0)'],
  ['leaves out the slack', 'tempo/builder/recipe', 'began + builder.cycleMs + builder.slackMs', 'began + builder.cycleMs + (BUG ? 0 : builder.slackMs)', /bounds of its times/],
  ["does not cap the block's end", 'tempo/builder/recipe', 'clamp(spans.end, start)', 'BUG ? spans.end : clamp(spans.end, start)', /its endTime is/],
  ['leaves a row group out of the bloom filter', 'tempo/block/block-writer', 'this.target.bloom.add(ids);', 'if (!BUG || this.traces > 0) this.target.bloom.add(ids);', /bloom filter lacks/],
];

const BUGS = [...IN_SHREDDER, ...IN_ASSEMBLY];
const switches = globalThis as { plantedBug?: number };
let copy: string;
let buildInCopy: typeof buildRange;

function patch(file: string, right: string, wrong: string) {
  const [before, ...after] = readFileSync(join(copy, file), 'utf8').split(right);
  if (after.length !== 1) throw new Error(`${file} has ${after.length} places with: ${right}`);
  writeFileSync(join(copy, file), before + wrong + after[0]);
}

function plantBugs() {
  for (const [number, [, file, right, wrong]] of BUGS.entries()) {
    const isKernel = number < IN_SHREDDER.length;
    const condition = isKernel ? `(plantedBug() === ${number})` : `(globalThis.plantedBug === ${number})`;
    patch(isKernel ? `kernels/shredder/${file}.ts` : `src/${file}.ts`, right, wrong.replaceAll('BUG', condition));
  }
  for (const file of new Set(IN_SHREDDER.map(([, file]) => join(copy, `kernels/shredder/${file}.ts`)))) {
    appendFileSync(file, '@external("host", "plantedBug") declare function plantedBug(): i32;');
  }
  patch(
    'src/tempo/builder/encode/shredder.ts',
    '      refuseNesting,',
    'refuseNesting, plantedBug: () => globalThis.plantedBug ?? -1,',
  );
}

beforeAll(async () => {
  // Inside the project, so that the copy finds its packages.
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  copy = mkdtempSync(join(ROOT, '.cache/planted-'));
  const modules = readdirSync(join(ROOT, 'dist'), { recursive: true, encoding: 'utf8' }).filter((path) =>
    path.endsWith('.wasm'),
  );
  for (const path of ['src', 'kernels', ...modules.map((module) => join('dist', module))]) {
    cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  }
  plantBugs();
  const compiler = join(ROOT, 'node_modules/assemblyscript/bin/asc.js');
  execFileSync(process.execPath, [compiler, '--config', 'kernels/shredder/asconfig.json', '--optimizeLevel', '0'], {
    cwd: copy,
  });
  buildInCopy = (await import(join(copy, 'src/tempo/builder/build-range.ts'))).buildRange;
});
afterAll(() => rmSync(copy, { recursive: true, force: true }));

/** What chance seldom makes. */
const RARE = namedTrace('a/rare', { attributes: { map: { negative: -1n } } });
RARE.spans[0].links = [
  { traceId: RARE.id, spanId: RARE.id.subarray(8), attributes: { 'opentracing.ref_type': 'child_of' } },
];
const RECORDS = [
  ...wildRecords(new Seeded(4), 60),
  recordOf('a', [RARE]),
  { ...namedRecord('a/cut'), value: Buffer.from('{') },
  namedRecord('b/0'),
];

/** A range whose record had other contents gets other ids. */
const dataOf = (files: string[][]) =>
  new Set(files.filter(([key]) => key.endsWith('data.parquet')).map(([, bytes]) => bytes));

describe.each(['vParquet4', 'vParquet5'] as const)('in %s, a builder', (format) => {
  const settings = wildSettings(format, 'zstd');
  function newPartition() {
    const [store, topic] = [new MemoryStore(), new MemoryTopic()];
    topic.produce(...RECORDS);
    const build = (using: typeof buildRange, bug?: number) => {
      switches.plantedBug = bug;
      return using({ store, database: tempo, settings, clock: () => RECORD_TIME, memory: new Map() }, topic, {
        partition: 0,
      });
    };
    const blockFiles = () =>
      store
        .keys()
        .flatMap((key) =>
          key.includes('/') ? [[key, Buffer.from(store.objects.get(key)!.bytes).toString('base64')]] : [],
        );
    return { store, topic, build, blockFiles };
  }
  const right = newPartition();
  beforeAll(() => right.build(buildRange));

  test('with every bug switched off builds what the real one does', async () => {
    const { build, blockFiles } = newPartition();
    await build(buildInCopy);
    expect(blockFiles()).toEqual(right.blockFiles());
  });

  test.for([...BUGS.entries()].map(([number, [name, , , , reason = VALUES]]) => ({ number, name, reason })))(
    'that $name publishes and commits nothing, and a sound one then builds the range',
    async ({ number, reason }) => {
      const { store, topic, build, blockFiles } = newPartition();
      await expect(build(buildInCopy, number)).rejects.toMatchObject({
        name: 'WrongBuildError',
        message: expect.stringMatching(reason),
      });
      expect([store.keys().filter((key) => key.endsWith('meta.json')), topic.log.committed]).toEqual([[], undefined]);
      await build(buildRange);
      expect(dataOf(blockFiles())).toEqual(dataOf(right.blockFiles()));
      expect(topic.log.committed).toBe(RECORDS.length);
    },
  );
});
