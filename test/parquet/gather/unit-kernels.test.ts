import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { compressSync } from 'snappy';
import { expect, test } from 'vitest';
import { PhysicalType } from '../../../src/parquet/format.js';
import { firstInnerUnits, firstValues, unitsOfValues } from '../../../src/parquet/gather/units.js';
import { ByteStream, decompressSnappyStream, WindowedFile } from '../../../src/parquet/read/snappy-stream.js';
import { DuplicateFinder } from '../../../src/tempo/merge/combine/duplicates.js';
import { refine } from '../../../src/tempo/merge/combine/identity.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { arena, holds, put, putReferences, runsUpTo } from '../kernel-rig.js';

function columnOf(levels: number[], values: number, type: PhysicalType) {
  const leaf = { name: 'leaf', path: [], type, isUnsigned: false, maxRepetition: 1, maxDefinition: 1 };
  return {
    leaf,
    levels: put(levels),
    entryCount: levels.length,
    values,
    valueCount: levels.filter((level) => level & 1).length,
  };
}

test('entries, units and values map to each other', () =>
  holds(fc.tuple(runsUpTo(0x43), fc.nat(2), fc.nat(3)), ([rest, depth, maxDefinition]) => {
    const levels = [1, ...rest];
    const column = { levels: put(levels), entryCount: levels.length };
    const entriesWhere = (holdsOf: (level: number) => boolean) =>
      levels.flatMap((level, entry) => (holdsOf(level) ? [entry] : []));
    const [starts, innerStarts] = [depth, 3].map((each) => entriesWhere((level) => level >> 4 <= each));
    const values = entriesWhere((level) => (level & 15) === maxDefinition);
    const rank = (entries: number[], of: number) => entries.filter((entry) => entry < of).length;
    expect([...firstInnerUnits(arena, column, depth, 3)]).toEqual(
      [...starts, Infinity].map((start) => rank(innerStarts, start)),
    );
    expect([...firstValues(arena, column, depth, maxDefinition)]).toEqual(
      [...starts, Infinity].map((start) => rank(values, start)),
    );
    expect([...unitsOfValues(arena, column, depth, maxDefinition)]).toEqual(
      values.map((value) => rank(starts, value + 1) - 1),
    );
  }));

test('refining keeps together exactly the units that are equal', () => {
  const unit = fc.record({
    group: fc.nat(2),
    values: fc.array(fc.option(fc.nat(1)), { minLength: 1, maxLength: 2 }),
    padding: fc.constantFrom(0, 20),
  });
  holds(fc.array(unit, { maxLength: 80, size: 'max' }), (units) => {
    const contents = units.map(({ values, padding }) => [...Array(padding).fill(7), ...values]);
    const levels = contents.flatMap((values) =>
      values.map((value, index) => (index > 0 ? 16 : 0) + Number(value !== null)),
    );
    const values = arena.borrowCopy(Int32Array.from(contents.flat().filter((value) => value !== null)));
    const equalUnits = Int32Array.from(units, ({ group }) => units.findIndex((other) => other.group === group));
    refine(arena, equalUnits, columnOf(levels, values, PhysicalType.INT32), 0);
    const texts = units.map(({ group }, index) => JSON.stringify([group, contents[index]]));
    expect([...equalUnits]).toEqual(texts.map((text) => texts.indexOf(text)));
  });
});

test('a span is a duplicate if an earlier copy has its id and kind', () => {
  const span = fc.tuple(fc.uint8Array({ max: 1, maxLength: 3 }), fc.nat(1));
  holds(fc.array(fc.array(span, { minLength: 1, maxLength: 20 }), { minLength: 1, maxLength: 4 }), (copies) => {
    const spans = copies.flatMap((copy, number) =>
      copy.map(([id, kind], index) => ({ id, kind, copy: number, level: index > 0 ? 17 : 1 })),
    );
    const levels = spans.map(({ level }) => level);
    const ids = columnOf(levels, putReferences(spans.map(({ id }) => id)), PhysicalType.BYTE_ARRAY);
    const kinds = columnOf(
      levels,
      arena.borrowCopy(BigInt64Array.from(spans, ({ kind }) => BigInt(kind))),
      PhysicalType.INT64,
    );
    const expected = spans.flatMap(({ id, kind, copy }, index) =>
      spans.some((other) => other.copy < copy && other.kind === kind && String(other.id) === String(id)) ? [] : [index],
    );
    expect([...new DuplicateFinder(arena, ids, kinds).distinctSpans([...copies.keys()])]).toEqual(expected);
  });
});

test('snappy decodes into a file, with copies that reach back beyond the window', () => {
  const path = join(scratchFolder(), 'page');
  const words = fc.array(fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }), { minLength: 1, maxLength: 6 });
  holds(fc.tuple(words, fc.array(fc.nat(), { maxLength: 40, size: 'max' })), ([vocabulary, picks]) => {
    const bytes = Buffer.concat(picks.map((pick) => vocabulary[pick % vocabulary.length]));
    const stored = compressSync(bytes);
    const source = {
      read: (offset: number, target: Uint8Array) => target.set(stored.subarray(offset, offset + target.length)),
    };
    const descriptor = openSync(path, 'w+');
    const output = new WindowedFile(descriptor, new Uint8Array(256));
    decompressSnappyStream(new ByteStream(source, 0, stored.length, new Uint8Array(17)), output, bytes.length);
    output.finish();
    closeSync(descriptor);
    expect(Buffer.compare(readFileSync(path), bytes)).toBe(0);
  });
});
