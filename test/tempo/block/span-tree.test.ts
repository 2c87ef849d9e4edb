import { expect, test } from 'vitest';
import { Arena } from '../../../src/parquet/arena.js';
import { numberSpans } from '../../../src/tempo/block/span-tree.js';

const [ROOT, SERVER, CLIENT] = [-1, 2, 3];

/** Takes [id, parent, kind] and gives [left, right, parent's left, children]. */
function numbered(spans: number[][], traceStarts = [0, spans.length]) {
  const [ids, parentIds, kinds] = [0, 1, 2].map((field) => Int32Array.from(spans, (span) => span[field] ?? 0));
  const arena = new Arena(2 ** 23);
  // As in a thread that has done other work.
  arena.bytes.fill(0xa5, 4096);
  const trees = numberSpans(arena, { ids, parentIds, kinds, idCount: spans.length + 20 }, traceStarts);
  return spans.map((_, span) =>
    [trees.lefts, trees.rights, trees.parentLefts, trees.childCounts].map((values) => values[span]).join(),
  );
}

test('Zipkin pairs, orphans, cycles and a second root are numbered as in Tempo', () => {
  const spans = [
    [1, ROOT],
    [2, 1, CLIENT],
    [2, 1, SERVER],
    [3, 2],
    [4, 1],
    [5, 9],
    [6, 5],
    [7, 8],
    [8, 7],
    [10, ROOT],
  ];
  expect(numbered(spans).join(' ')).toBe(
    '1,10,-1,3 2,3,1,0 4,7,1,1 5,6,4,0 8,9,1,0 0,0,0,1 0,0,0,0 0,0,0,1 0,0,0,1 11,12,-1,0',
  );
});

test.each([
  [
    'three spans share an id',
    [
      [1, ROOT],
      [2, 1, 1],
      [2, 1, 2],
      [2, 1, 3],
    ],
  ],
  [
    'there is no root',
    [
      [1, 9],
      [2, 1],
    ],
  ],
])('nothing is numbered if %s', (_, spans) => {
  expect(new Set(numbered(spans))).toEqual(new Set(['0,0,0,0']));
});

test('a span finds no parent in the trace before it', () => {
  const spans = [
    [1, ROOT],
    [2, 1],
    [2, ROOT],
    [3, 1],
  ];
  expect(numbered(spans, [0, 2, 4])).toEqual(['1,4,-1,1', '2,3,1,0', '1,2,-1,0', '0,0,0,0']);
});

test('a very long chain does not exhaust the stack', () => {
  const chain = Array.from({ length: 100_000 }, (_, id) => [id, id - 1]);
  expect(numbered(chain)[0]).toBe('1,200000,-1,1');
});
