// Checks the kernels that locate, gather, scatter and intern against the same work done on plain arrays.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { OutOfRoomError } from '../../../src/parquet/errors.js';
import { PhysicalType } from '../../../src/parquet/format.js';
import { Dictionary } from '../../../src/parquet/gather/dictionary.js';
import { gatherColumn } from '../../../src/parquet/gather/gather.js';
import { PiecesBuilder, placePieces } from '../../../src/parquet/gather/pieces.js';
import { ColumnBuilder } from '../../helpers/data/column-builder.js';
import { arena, holds, kernels, putReferences, referencedAt, unsignedAt } from '../kernel-rig.js';

interface Entry {
  repetition: number;
  value: number | null;
}

const entry = fc.record({ repetition: fc.nat(3), value: fc.option(fc.nat(40), { freq: 3 }) });
const source = fc
  .array(entry, { minLength: 1, maxLength: 150, size: 'max' })
  .map(([first, ...rest]) => [{ ...first, repetition: 0 }, ...rest]);
const cut = fc.record({
  units: fc.integer({ min: 1, max: 20 }),
  isTaken: fc.boolean(),
  repetition: fc.nat(2),
  rank: fc.nat(),
});
const textOf = (value: number) => Buffer.from('x'.repeat(value % 23) + value);

const KINDS = {
  booleans: { type: PhysicalType.BOOLEAN, shown: (value: number) => value % 2 },
  integers: { type: PhysicalType.INT32, shown: (value: number) => value },
  strings: { type: PhysicalType.BYTE_ARRAY, shown: (value: number) => textOf(value).toString() },
  'a dictionary': { type: PhysicalType.BYTE_ARRAY, shown: (value: number) => textOf(value).toString() },
};

function unitsOf(entries: Entry[], depth: number) {
  const units: Entry[][] = [];
  for (const each of entries) {
    if (each.repetition <= depth) units.push([]);
    units.at(-1)!.push(each);
  }
  return units;
}

test.each(Object.entries(KINDS))('gathering %s takes exactly the pieces, in their order', (kind, { type, shown }) => {
  const leaf = { name: 'leaf', path: [], type, isUnsigned: false, maxRepetition: 3, maxDefinition: 3 };
  const sourcesWithCuts = fc.array(fc.tuple(source, fc.array(cut, { maxLength: 30 })), {
    minLength: 1,
    maxLength: 4,
  });
  const property = fc.property(sourcesWithCuts, fc.nat(3), (sources, depth) => {
    const units = sources.map(([entries]) => unitsOf(entries, depth));
    const pieces = sources.flatMap(([, cuts], from) => {
      let next = 0;
      const placed = cuts.map((each) => ({
        ...each,
        from,
        first: next,
        end: (next = Math.min(units[from].length, next + each.units)),
      }));
      return placed.filter(({ isTaken, first, end }) => isTaken && end > first);
    });
    const builder = new PiecesBuilder(
      depth,
      units.map((ofSource) => ofSource.length),
    );
    const expected = pieces
      .sort((a, b) => a.rank - b.rank)
      .flatMap(({ from, first, end, repetition }) => {
        builder.add(from, first, end - first, repetition);
        return units[from]
          .slice(first, end)
          .flat()
          .map((each, index) => (index === 0 ? { ...each, repetition } : each));
      });
    const plainColumns = sources.map(([entries]) => {
      const column = new ColumnBuilder(leaf);
      for (const { repetition, value } of entries) {
        if (value === null) column.absent(repetition, 2);
        else if (type === PhysicalType.BOOLEAN) column.boolean(repetition, value % 2 === 1);
        else if (type === PhysicalType.INT32) column.int32(repetition, value);
        else column.byteArray(repetition, textOf(value));
      }
      return column.take();
    });

    arena.clear();
    const request = {
      leaf,
      sources: plainColumns,
      pieces: placePieces(arena, builder.build()),
      asDictionary: kind === 'a dictionary',
    };
    const { levels, entryCount, values, valueCount, dictionary } = gatherColumn(arena, request);

    expect([...arena.view(levels, entryCount)]).toEqual(
      expected.map(({ repetition, value }) => repetition * 16 + (value === null ? 2 : 3)),
    );
    const expectedValues = expected.flatMap(({ value }) => (value === null ? [] : [shown(value)]));
    const asText = (bytes: Uint8Array) => Buffer.from(bytes).toString();
    if (dictionary) {
      const strings = dictionary.copyStrings().map(asText);
      expect(unsignedAt(values, valueCount).map((number) => strings[number])).toEqual(expectedValues);
      expect(strings).toHaveLength(new Set(expectedValues).size);
    } else if (type === PhysicalType.BYTE_ARRAY) {
      expect(referencedAt(values, valueCount).map(asText)).toEqual(expectedValues);
    } else {
      expect(
        type === PhysicalType.INT32 ? unsignedAt(values, valueCount) : [...arena.view(values, valueCount)],
      ).toEqual(expectedValues);
    }
  });
  fc.assert(property, { seed: 7, numRuns: 150 });
});

test('interning numbers distinct strings in order of arrival', () =>
  holds(fc.array(fc.uint8Array({ max: 1, maxLength: 18 }), { maxLength: 200, size: 'max' }), (strings) => {
    const [references, numbers] = [putReferences(strings), arena.borrow(strings.length * 4)];
    new Dictionary(arena, strings.length).fill((dictionary) =>
      kernels.internAll(dictionary, references, strings.length, numbers),
    );
    const distinct = [...new Set(strings.map(String))];
    expect(unsignedAt(numbers, strings.length)).toEqual(strings.map((string) => distinct.indexOf(String(string))));
  }));

test('a dictionary stops at the end of the room in the arena', () => {
  arena.clear();
  const [references, numbers] = [putReferences([new Uint8Array(arena.size * 0.6)]), arena.borrow(4)];
  expect(() =>
    new Dictionary(arena, 1).fill((dictionary) => kernels.internAll(dictionary, references, 1, numbers)),
  ).toThrow(OutOfRoomError);
});
