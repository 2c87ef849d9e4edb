import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Arena } from '../../../src/parquet/arena.js';
import { PhysicalType } from '../../../src/parquet/format.js';
import { PiecesBuilder } from '../../../src/parquet/gather/pieces.js';
import { SiblingGatherer } from '../../../src/parquet/gather/sibling-gatherer.js';
import { ColumnBuilder } from '../../helpers/data/column-builder.js';

/** A row is a list of numbers and nulls. */
type Row = (number | null)[];

const leaf = {
  name: 'leaf',
  path: [],
  type: PhysicalType.INT32,
  isUnsigned: false,
  maxRepetition: 1,
  maxDefinition: 2,
};
const arena = new Arena(2 ** 20);

function columnOf(rows: Row[]) {
  const column = new ColumnBuilder(leaf);
  for (const row of rows) {
    row.forEach((value, at) =>
      value === null ? column.absent(Math.min(at, 1), 1) : column.int32(Math.min(at, 1), value),
    );
  }
  return column.take();
}

/** Takes a row from each of two sources in turn. */
function alternating(rowCount: number, on = arena) {
  const pieces = new PiecesBuilder(0, [rowCount, rowCount]);
  for (let row = 0; row < rowCount; row++) for (const source of [0, 1]) pieces.add(source, row, 1, 0);
  const gatherer = new SiblingGatherer(on, pieces.build());
  return (sources: Row[][], alsoExpect?: { depth: number; sourceUnits: number[] }) => {
    const column = gatherer.gather({ leaf, sources: sources.map(columnOf), asDictionary: false, alsoExpect });
    const values = [...on.wordsAt(column.values, column.valueCount)];
    const rows: Row[] = [];
    for (const level of on.view(column.levels, column.entryCount)) {
      if (level >> 4 === 0) rows.push([]);
      rows.at(-1)!.push((level & 15) === 2 ? values.shift()! : null);
    }
    return rows;
  };
}

test('each column comes out right, whether or not its lists are as long as those of the one before', () => {
  const lengths = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 6, maxLength: 6 });
  const shape = fc.constantFrom('as it is', 'as it is', 'reversed', 'longer');
  const source = fc.record({ shape, nullEvery: fc.integer({ min: 1, max: 5 }) });
  const property = fc.property(lengths, fc.array(fc.tuple(source, source), { minLength: 2 }), (lengths, columns) => {
    const gather = alternating(lengths.length);
    const shapes = { 'as it is': lengths, reversed: lengths.toReversed(), longer: lengths.map((length) => length + 1) };
    let next = 0;
    for (const pair of columns) {
      const sources = pair.map(({ shape, nullEvery }) =>
        shapes[shape].map((length) => Array.from({ length }, () => (++next % nullEvery === 0 ? null : next))),
      );
      expect(gather(sources)).toEqual(lengths.flatMap((_, row) => [sources[0][row], sources[1][row]]));
    }
  });
  fc.assert(property, { seed: 7, numRuns: 150 });
});

test('pieces are searched for again only in a source whose repetition levels have changed', () => {
  const locateEntries = vi.fn(arena.kernels.locateEntries);
  const gather = alternating(2, Object.create(arena, { kernels: { value: { ...arena.kernels, locateEntries } } }));
  gather([
    [[1, 2], [3]],
    [[4], [5]],
  ]);
  gather([
    [[null, 7], [null]],
    [[8], [null]],
  ]);
  expect(locateEntries).toHaveBeenCalledTimes(2);
  gather([
    [[1], [2, 3]],
    [[4], [5]],
  ]);
  expect(locateEntries).toHaveBeenCalledTimes(3);
});

test('a sibling with too few rows or list elements is refused', () => {
  const gather = alternating(2);
  const sound = [
    [[1, 2], [3]],
    [[4], [5]],
  ];
  gather(sound);
  expect(() => gather(sound, { depth: 1, sourceUnits: [4, 2] })).toThrow('3 list elements where its neighbours have 4');
  expect(() => gather([[[1, 2, 3]], sound[1]])).toThrow('1 list elements where its neighbours have 2');
});
