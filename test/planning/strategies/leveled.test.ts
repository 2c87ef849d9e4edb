import { describe, expect, it } from 'vitest';
import { between, block, idsOf, NOW, plan } from '../helpers.js';

const FLAGS = { 'tamp.strategy': 'leveled', 'tamp.leveled.blocks_per_level': '3,2', 'tamp.leveled.max_wait': '10s,5m' };

/** Blocks of the open window, as [id, seconds since it arrived, other fields]. */
function jobs(queue: [string, number, object?][], more = {}) {
  const live = queue.map(([id, , fields]) => block(id, { age: 0.2, ...fields }));
  const arrivalOf = (id: string) => NOW - queue.find(([each]) => each === id)![1] * 1000;
  return idsOf(plan({ live, arrivalOf, ...more }, FLAGS).compact).map((ids) => ids.join(''));
}

const level = (compactionLevel: number) => ({ compactionLevel });

describe('leveled', () => {
  it('forms a job at the count, first in, first out', () => {
    expect(
      jobs([
        ['d', 1],
        ['b', 3],
        ['a', 4],
        ['e', 0],
        ['c', 2],
      ]),
    ).toEqual(['abc']);
  });

  it('forms a smaller job when the oldest block has waited long enough', () => {
    expect(
      jobs([
        ['a', 9.9],
        ['b', 0],
      ]),
    ).toEqual([]);
    expect(
      jobs([
        ['a', 10],
        ['b', 0],
      ]),
    ).toEqual(['ab']);
  });

  it('keeps levels and shards apart, and takes the lowest level first', () => {
    const shard = (index: number) => ({ shard: { index, count: 2 }, ...level(1) });
    expect(
      jobs([
        ['x', 900, level(7)],
        ['y', 900, level(7)],
        ['p', 99, shard(0)],
        ['q', 99, shard(1)],
        ['r', 98, shard(0)],
        ['m', 99, level(1)],
        ['a', 20],
        ['b', 20],
      ]),
    ).toEqual(['ab', 'pr', 'xy']);
  });

  it('orders by level, then never tried, then fewest failures, then earliest lease expiry', () => {
    const ids = [...'abcdefghijkl'];
    const queue = ids.map((id, n): [string, number] => [id, 100 - n]);
    const failures = [
      { blocks: ['a'], failures: 2, failedAt: NOW - 9000 },
      { blocks: ['d'], failures: 1, failedAt: NOW - 1000 },
      { blocks: ['g'], failures: 1, failedAt: NOW - 2000 },
    ];
    expect(jobs([...queue, ['x', 999, level(1)], ['y', 999, level(1)]], { failures })).toEqual([
      'jkl',
      'ghi',
      'def',
      'abc',
      'xy',
    ]);
  });

  it('widens no block past the compaction window', () => {
    const live = [
      between('early', '07:50', '08:05'),
      between('late', '08:50', '08:59'),
      between('middle', '08:20', '08:30'),
      between('next', '09:00', '09:01'),
    ];
    expect(idsOf(plan({ live }, FLAGS).compact)).toEqual([['early', 'middle']]);
  });

  it('merges the last blocks of different levels once their window is over', () => {
    const live = [between('a', '08:00', '08:10'), between('b', '08:10', '08:20', level(2))];
    expect(idsOf(plan({ live }, FLAGS).compact)).toEqual([['a', 'b']]);
    expect(plan({ live }, FLAGS, Date.parse('2030-06-13T09:04:00Z')).compact).toEqual([]);
  });

  it('does not wait for blocks that were copied into an old window, but does for outputs on their way', () => {
    const old = (id: string, fields = {}) => between(id, '08:00', '08:10', fields);
    const flags = { ...FLAGS, 'tamp.leveled.blocks_per_level': 3 };
    const tenant = { live: [old('a'), old('b'), old('x', level(1)), old('y', level(1))], arrivalOf: () => NOW };
    expect(idsOf(plan(tenant, flags).compact)).toEqual([['a', 'b']]);
    expect(plan({ ...tenant, busy: new Set(['a', 'b']) }, flags).compact).toEqual([]);
  });
});
