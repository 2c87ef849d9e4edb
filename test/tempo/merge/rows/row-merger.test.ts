import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { TRACE_ID_BYTES } from '../../../../src/tempo/block/trace-ids.js';
import { RowMerger } from '../../../../src/tempo/merge/rows/row-merger.js';

/** A row takes one byte, and its id is one byte repeated. */
function inputOf(rowGroups: number[][], beforeLoading: (rowGroup: number) => unknown = () => {}) {
  return {
    blockID: 'block',
    rowGroups: rowGroups.map(({ length }) => ({ rows: length, uncompressedBytes: length })),
    async loadIds(rowGroup: number) {
      await beforeLoading(rowGroup);
      return Uint8Array.from(rowGroups[rowGroup].flatMap((id) => Array(TRACE_ID_BYTES).fill(id)));
    },
  };
}

const idsOf = ({ ids }: { ids: Uint8Array }) => [...ids].filter((_, at) => at % TRACE_ID_BYTES === 0);

test('looking ahead gives the rows that come next after consuming, and moves nothing', async () => {
  const merger = new RowMerger([
    inputOf([
      [1, 3],
      [5, 7],
    ]),
    inputOf([[2, 3, 4, 8]]),
  ]);
  const first = await merger.select(Infinity, 3);
  const ahead = await merger.select(Infinity, 9, first.ranges);
  expect([idsOf(first), first.isLast, idsOf(ahead), ahead.isLast]).toEqual([[1, 2, 3], false, [4, 5, 7, 8], true]);
  expect(idsOf(await merger.select(Infinity, 2))).toEqual([1, 2]);
  merger.consume(first);
  expect(await merger.select(Infinity, 9)).toEqual(ahead);
});

test('a selection that fails on one input can be tried again while another is slow', async () => {
  let failures = 1;
  const failing = inputOf(
    [[1], [2]],
    (rowGroup) => rowGroup === 1 && failures-- > 0 && Promise.reject(new Error('lost')),
  );
  const merger = new RowMerger([failing, inputOf([[1], [3]], () => setImmediate())]);
  await expect(merger.select(Infinity, 9)).rejects.toThrow('lost');
  expect(idsOf(await merger.select(Infinity, 9))).toEqual([1, 2, 3]);
});
