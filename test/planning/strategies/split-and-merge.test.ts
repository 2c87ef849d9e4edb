import { describe, expect, it } from 'vitest';
import { between, idsOf, plan } from '../helpers.js';

const TODAY = '2030-06-15';

function jobs(blocks, keys = {}, now?: number) {
  const flags = Object.entries(keys).map(([name, value]) => [`tamp.split_and_merge.${name}`, value]);
  const tenant = Array.isArray(blocks) ? { live: blocks } : blocks;
  return plan(tenant, { 'tamp.strategy': 'split-and-merge', ...Object.fromEntries(flags) }, now).compact;
}

const shard = (index: number, count: number) => ({ shard: { index, count }, compactionLevel: 1 });
const several = (name: string, count: number, from: string, to: string, fields = {}) =>
  Array.from({ length: count }, (_, n) => between(`${name}${n}`, from, to, fields));

describe('ranges', () => {
  it('merges each 2h range, and holds back the larger range until that is done', () => {
    const live = [...several('a', 5, '00:00', '02:00'), between('b', '02:00', '04:00'), between('c', '04:10', '05:00')];
    expect(idsOf(jobs(live))).toEqual([['a0', 'a1', 'a2', 'a3', 'a4']]);
    expect(jobs({ live, busy: new Set(['a0', 'a1', 'a2', 'a3', 'a4']) })).toEqual([]);
    expect(idsOf(jobs(live.slice(4)))).toEqual([['a4', 'b', 'c']]);
  });

  it('joins two 12h blocks in the 24h range, and never two days', () => {
    const live = [
      between('am', '00:00', '12:00'),
      between('pm', '12:00', '23:59'),
      between('before', '12:00', '23:59', { day: '2030-06-12' }),
    ];
    expect(jobs(live)).toMatchObject([{ blocks: ['am', 'pm'], reason: expect.stringContaining('24h range') }]);
  });

  it('puts a block that straddles a boundary in the range where it ends', () => {
    const live = [between('a', '01:58', '02:03'), between('b', '02:03', '02:08'), between('c', '01:00', '01:05')];
    expect(idsOf(jobs(live))).toEqual([['a', 'b']]);
  });

  it('waits for a range to end and for wait_period, unless a job is full', () => {
    const live = several('a', 5, '12:00', '12:05', { day: TODAY });
    expect(jobs(live, {}, Date.parse(`${TODAY}T14:09:59Z`))).toEqual([]);
    expect(jobs(live, {}, Date.parse(`${TODAY}T14:10:00Z`))).toHaveLength(1);
    expect(idsOf(jobs(live, { max_input_blocks: 2 }))).toEqual([
      ['a0', 'a1'],
      ['a2', 'a3'],
    ]);
  });

  it('is not held up by a block in quarantine', () => {
    const held = new Set(['a2']);
    expect(idsOf(jobs({ live: several('a', 3, '00:00', '01:00'), busy: held, noCompact: held }))).toEqual([
      ['a0', 'a1'],
    ]);
  });
});

describe('the split stage', () => {
  it('divides a range into groups, and splits even a lone block', () => {
    const live = [...several('a', 5, '00:00', '01:00'), between('lone', '02:00', '03:00')];
    expect(jobs(live, { shards: 4, groups: 2 })).toMatchObject([
      { blocks: ['a0', 'a1', 'a2'], shards: 4 },
      { blocks: ['a3', 'a4'], shards: 4 },
      { blocks: ['lone'], shards: 4 },
    ]);
    expect(jobs(live).map((job) => job.shards)).toEqual([undefined]);
  });

  it('keeps its groups while some run and some are done, and merges no shard until all are', () => {
    const [a0, a1, ...rest] = several('a', 8, '00:00', '01:00');
    const done = [0, 1].map((index) => between(`s${index}`, '00:00', '01:00', shard(index, 2)));
    const keys = { shards: 2, groups: 4 };
    const left = [
      ['a4', 'a5'],
      ['a6', 'a7'],
    ];
    expect(idsOf(jobs({ live: [a0, a1, ...rest], busy: new Set(['a0', 'a1', 'a2', 'a3']) }, keys))).toEqual(left);
    expect(idsOf(jobs({ live: [...done, ...rest], busy: new Set(['a2', 'a3']) }, keys))).toEqual(left);
    const twice = [...done, ...done.map((meta) => ({ ...meta, blockID: `${meta.blockID}b` }))];
    expect(jobs({ live: [...twice, a0], busy: new Set(['a0']) }, keys)).toEqual([]);
  });

  it.each([0, 2, 8])('merges within a shard, and keeps the old counts when shards is %i', (shards) => {
    const live = [
      ...several('x', 2, '00:00', '01:00', shard(0, 2)),
      ...several('y', 2, '00:00', '01:00', shard(1, 2)),
      ...several('z', 2, '00:00', '01:00', shard(0, 4)),
    ];
    expect(jobs(live, { shards }).map((job) => [job.blocks.join(), job.shards])).toEqual([
      ['x0,x1', undefined],
      ['y0,y1', undefined],
      ['z0,z1', undefined],
    ]);
  });

  it('leaves unsplit what is already larger than the smallest range', () => {
    const live = [between('am', '00:00', '12:00'), between('pm', '12:00', '23:59')];
    expect(jobs(live, { shards: 2 }).map((job) => [job.blocks.join(), job.shards])).toEqual([['am,pm', undefined]]);
  });
});

describe('job orders', () => {
  const live = [
    ...several('old12h', 1, '00:00', '02:00', { day: '2030-06-10', ...shard(0, 2) }),
    ...several('old12h-', 1, '02:00', '04:00', { day: '2030-06-10', ...shard(0, 2) }),
    ...several('old2h', 2, '00:00', '02:00', { day: '2030-06-11', ...shard(0, 2) }),
    ...several('split', 1, '00:00', '02:00', { day: '2030-06-12' }),
    ...several('new2h', 2, '00:00', '02:00', shard(0, 2)),
  ];
  const order = (job_order: string) => jobs(live, { shards: 2, job_order }).map((job) => job.blocks[0]);

  it('has splits first, then the smallest range, then the oldest', () => {
    expect(order('smallest-range-oldest-blocks-first')).toEqual(['split0', 'old2h0', 'new2h0', 'old12h0']);
  });

  it('has the newest blocks first, whatever the stage', () => {
    expect(order('newest-blocks-first')).toEqual(['new2h0', 'split0', 'old2h0', 'old12h0']);
  });
});
