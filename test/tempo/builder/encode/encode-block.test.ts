import { existsSync } from 'node:fs';
import { join } from 'node:path';
import protobuf from 'protobufjs/minimal.js';
import { describe, expect, test } from 'vitest';
import type { BlockFormat } from '../../../../src/tempo/block/meta.js';
import type { StoredBlock } from '../../../../src/tempo/merge/types.js';
import { otlpOf, type Value } from '../../../helpers/data/otlp.js';
import { blocksIn, footerOf, type Row, rowsOf, spansIn } from '../../../helpers/data/read-block.js';
import { ODD_VALUES, recordsIn } from '../../../helpers/data/records.js';
import { SHARED } from '../../../helpers/data/sample-buckets.js';
import { shopTrace, sortedTraceIds } from '../../../helpers/data/shop-traces.js';
import { writeBlock } from '../../../helpers/data/write-block.js';
import { MemoryStore } from '../../../helpers/rigs/memory-store.js';
import { Seeded } from '../../../helpers/seeded.js';

/** A record lists trace pieces in field 2 and their ids in field 3. */
function tracesOf(records: { value: Buffer }[]) {
  const piecesById = new Map<string, Uint8Array[]>();
  for (const record of records) {
    const reader = protobuf.Reader.create(record.value);
    const fields: Uint8Array[][] = [[], [], [], []];
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if ((tag & 7) === 2) fields[tag >> 3].push(reader.bytes());
      else reader.skipType(tag & 7);
    }
    fields[3].forEach((id, position) => {
      const hex = Buffer.from(id).toString('hex').padStart(32, '0');
      piecesById.set(hex, [...(piecesById.get(hex) ?? []), fields[2][position]]);
    });
  }
  return [...piecesById.keys()]
    .sort()
    .map((hex) => ({ id: Buffer.from(hex, 'hex'), otlp: Buffer.concat(piecesById.get(hex)!) }));
}

/** In a trace with no root, Tempo leaves the child counts of the trace before it. */
function withoutStaleChildCounts(row: Row) {
  const spans = spansIn(row);
  if (spans.every((span) => span.ParentSpanID !== '' && 'ChildCount' in span))
    for (const span of spans) span.ChildCount = 0;
  return row;
}

/** Tempo also states the length of each fixed-size type, which no reader needs. */
async function schemaOf(block: StoredBlock) {
  return (await footerOf(block)).schema.slice(1).map((element) => ({ ...element, type_length: undefined }));
}

async function expectSameAsTempo(records: { value: Buffer }[], tempos: StoredBlock) {
  const { format, dedicatedColumns } = tempos.meta;
  const ours = await writeBlock(new MemoryStore(), tracesOf(records), {
    format: format as BlockFormat,
    dedicatedColumns,
  });
  const [ourRows, tempoRows] = [await rowsOf(ours), await rowsOf(tempos)];
  expect(ourRows.length).toBe(tempos.meta.totalObjects);
  ourRows.forEach((row, position) => expect(row).toEqual(withoutStaleChildCounts(tempoRows[position])));
  expect(await schemaOf(ours)).toEqual(await schemaOf(tempos));
}

describe('encoding OTLP', () => {
  test.each(['vparquet3', 'vparquet4', 'vparquet5'])(
    'gives the very rows that Tempo made of odd values, in %s',
    async (name) => {
      await expectSameAsTempo(recordsIn(ODD_VALUES), blocksIn(join(ODD_VALUES, name))[0]);
    },
  );

  test.skipIf(!existsSync(SHARED))('gives the rows that Tempo made of public traces', async () => {
    const records = recordsIn(join(SHARED, 'kafka/from-distributor')).filter(
      ({ partition, offset }) => partition === 0 && offset <= 21,
    );
    const block = blocksIn(join(SHARED, 'buckets/public-traces/input')).find(({ meta }) =>
      meta.blockID.startsWith('b1fc56f5'),
    );
    await expectSameAsTempo(records, block!);
  });

  const random = new Seeded(1);
  const [first, second] = sortedTraceIds(random, 2).map((id) => shopTrace(random, id, 3));

  test('a trace without spans gets no row', async () => {
    const { meta } = await writeBlock(new MemoryStore(), [{ id: first.id, spans: [] }, second]);
    expect(meta.totalObjects).toBe(1);
  });

  const nested = Array.from({ length: 150 }).reduce<Value>((inner) => [inner], 'deep');
  test.each([
    ['ids out of order', [second, first], /unique and ascending/],
    ['cut protobuf', [{ id: first.id, otlp: otlpOf(first).subarray(0, -3) }], /runs past its message/],
    [
      'endless nesting',
      [{ ...first, spans: [{ ...first.spans[0], attributes: { nested } }] }],
      /nested more than 100 deep/,
    ],
  ])('refuses %s, and leaves nothing in the store', async (_, traces, message) => {
    const store = new MemoryStore();
    await expect(writeBlock(store, traces)).rejects.toThrow(message);
    expect(store.keys()).toEqual([]);
  });
});
