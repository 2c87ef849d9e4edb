import { describe, expect, test } from 'vitest';
import { BLOCK_FORMATS } from '../../../../src/tempo/block/meta.js';
import type { StoredBlock } from '../../../../src/tempo/merge/types.js';
import type { TestSpan, TestTrace } from '../../../helpers/data/otlp.js';
import { dataOf, footerOf, meaningOf, type Row, rowsOf, spansIn, treeOf } from '../../../helpers/data/read-block.js';
import { SHOP_START, shopTrace, sortedTraceIds } from '../../../helpers/data/shop-traces.js';
import { type BlockOptions, writeBlock } from '../../../helpers/data/write-block.js';
import { mergeAndVerify } from '../../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../../helpers/rigs/memory-store.js';
import { Seeded } from '../../../helpers/seeded.js';

const ID = Buffer.alloc(16, 7);
const SCOPE = { name: 'scope' };
const RESOURCE = { 'service.name': 'shop' };

function span(id: number, more: Partial<TestSpan> = {}): TestSpan {
  const parent = id === 1 ? undefined : Buffer.alloc(8, 1);
  const times = { start: SHOP_START + BigInt(id), end: SHOP_START + 1000n };
  return {
    resource: RESOURCE,
    scope: SCOPE,
    id: Buffer.alloc(8, id),
    parent,
    name: `span ${id}`,
    kind: 1,
    ...times,
    ...more,
  };
}

async function blocksOf(tracesByBlock: TestTrace[][], options: BlockOptions = {}) {
  const blocks: StoredBlock[] = [];
  for (const traces of tracesByBlock) blocks.push(await writeBlock(new MemoryStore(), traces, options));
  return blocks;
}

async function combine(copies: TestSpan[][], maxBytesPerTrace = 0) {
  const merged = await mergeAndVerify(await blocksOf(copies.map((spans) => [{ id: ID, spans }])), { maxBytesPerTrace });
  const [row] = await rowsOf(merged);
  return {
    ...merged,
    row,
    names: spansIn(row)
      .map((each) => each.Name)
      .sort(),
  };
}

describe.each(BLOCK_FORMATS)('in %s', (format) => {
  const dedicatedColumns = [
    { n: 'url.path' },
    { n: 'db.statement', o: ['blob'] },
    { s: 'resource', n: 'process.pid', t: 'int' },
  ];

  test.each([1, 2, 3])(
    'traces scattered over blocks come together as if they had arrived whole (seed %i)',
    async (seed) => {
      const random = new Seeded(seed);
      const traces = sortedTraceIds(random, 60).map((id) => shopTrace(random, id));
      const parts = Array.from({ length: 1 + seed * 2 }, (): TestTrace[] => []);
      for (const { id, spans } of traces) {
        const [home, scatter, repeat] = [
          random.below(parts.length),
          random.pick([0, 0.1, 1]),
          random.pick([0, 0.3, 1]),
        ];
        const homes = spans.map(() => (random.chance(scatter) ? random.below(parts.length) : home));
        parts.forEach((part, block) => {
          const held = spans.filter((_, position) => homes[position] === block || random.chance(repeat));
          if (held.length > 0) part.push({ id, spans: held });
        });
      }
      const layout = { format, dedicatedColumns };
      const inputs = await blocksOf(parts, {
        ...layout,
        rowGroupBytes: 150_000,
        compression: seed === 2 ? 'zstd' : 'snappy',
      });
      const merged = await mergeAndVerify(inputs, { rowGroupBytes: 120_000 });

      const [rows, wholeRows] = [await rowsOf(merged), await rowsOf((await blocksOf([traces], layout))[0])];
      expect(rows.map(meaningOf)).toEqual(wholeRows.map(meaningOf));
      expect(rows.map(treeOf)).toEqual(wholeRows.map(treeOf));
      const scopeCounts = (row: Row) =>
        row.rs
          .map((resource: Row) => resource.ss.map((scope: Row) => scope.SpanCount ?? scope.Spans.length).sort())
          .sort();
      expect(rows.map(scopeCounts)).toEqual(wholeRows.map(scopeCounts));
      const count = (some: TestTrace[]) => some.reduce((sum, trace) => sum + trace.spans.length, 0);
      expect(merged.counts).toMatchObject({ spansIn: count(parts.flat()), spansOut: count(traces), droppedSpans: 0 });
      expect(merged.meta.totalRecords).toBeGreaterThan(1);
    },
  );
});

describe('a span in two inputs', () => {
  test('is taken from the earlier', async () => {
    const { names, counts } = await combine([
      [span(1), span(2, { name: 'early' })],
      [span(2, { name: 'late' }), span(3)],
    ]);
    expect(names).toEqual(['early', 'span 1', 'span 3']);
    expect(counts.duplicateSpans).toBe(1);
  });

  test('is two spans if its kinds differ', async () => {
    expect((await combine([[span(1), span(2, { kind: 3 })], [span(2, { kind: 2 })]])).names).toEqual([
      'span 1',
      'span 2',
      'span 2',
    ]);
  });
});

test('resources that differ only in a late slot stay apart', async () => {
  const dedicatedColumns = Array.from({ length: 12 }, (_, slot) => ({ s: 'resource', n: `key${slot}` }));
  const copies = ['one', 'two'].map((key11, number) => [
    { id: ID, spans: [span(number + 1, { resource: { ...RESOURCE, key11 } })] },
  ]);
  const [row] = await rowsOf(await mergeAndVerify(await blocksOf(copies, { format: 'vParquet5', dedicatedColumns })));
  expect(row.rs.map((resource: Row) => resource.Resource.DedicatedAttributes.String12)).toEqual([['one'], ['two']]);
});

test('a duplicate leaves no trace in the dictionaries', async () => {
  const late = span(2, { attributes: { 'only.in.the.duplicate': 'x' } });
  const inputs = await blocksOf([
    [{ id: ID, spans: [span(1), span(2)] }],
    [{ id: ID, spans: [late, span(3, { attributes: { 'kept.key': 'x' } })] }],
  ]);
  const data = Buffer.from(await dataOf(await mergeAndVerify(inputs, { compression: 'snappy' })));
  expect([data.includes('kept.key'), data.includes('only.in.the')]).toEqual([true, false]);
});

function stringsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(stringsIn) : [];
}

describe('max_bytes_per_trace', () => {
  const heavy = (id: number, bytes = 10_000) => span(id, { attributes: { body: String(id).repeat(bytes) } });

  test('keeps the largest copy whole, adds what fits, and reports the rest', async () => {
    const { names, drops, counts } = await combine(
      [
        [span(1), heavy(2)],
        [heavy(3), heavy(4)],
        [heavy(5, 3000), heavy(3)],
      ],
      26_000,
    );
    expect(names).toEqual(['span 1', 'span 3', 'span 4', 'span 5']);
    expect(drops).toEqual([{ traceID: ID.toString('hex'), rootService: 'shop', spans: 1 }]);
    expect(counts).toMatchObject({ spansIn: 6, spansOut: 4, duplicateSpans: 1, droppedSpans: 1 });
  });

  test('counts a duplicate once', async () => {
    const { names, drops } = await combine(
      [
        [span(1), heavy(2), heavy(3)],
        [heavy(2), heavy(3), span(4)],
      ],
      26_000,
    );
    expect([names.length, drops]).toEqual([4, []]);
  });

  test('leaves a single copy and its replicas alone', async () => {
    const whole = [span(1), heavy(2), heavy(3)];
    for (const copies of [[whole], [whole, whole]]) expect((await combine(copies, 100)).names).toHaveLength(3);
  });

  test("measures by Tempo's estimate, to the byte", async () => {
    const copies = [[span(1), heavy(2)], [heavy(3, 100)]];
    const whole = await combine(copies);
    const columns = (await footerOf(whole)).row_groups[0].columns;
    const entries = columns.reduce((sum, column) => sum + Number(column.meta_data!.num_values), 0);
    const strings = [...stringsIn(whole.row), ...Object.keys(whole.row.ServiceStats)];
    const estimate = strings.reduce((sum, string) => sum + string.length - 1, 2 * entries);
    expect((await combine(copies, estimate)).drops).toEqual([]);
    expect((await combine(copies, estimate - 1)).drops).toHaveLength(1);
  });
});
