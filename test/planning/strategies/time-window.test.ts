import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DAY, HOUR } from '../../../src/config/units.js';
import { layoutOf } from '../../../src/tempo/block/meta.js';
import { block, idsOf, NOW, plan, PROVIDER } from '../helpers.js';

const TEMPO_CASES = readFileSync(new URL('../../fixtures/selector-cases.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

function limitFlags(limits) {
  const section = (name) => (/input|level/.test(name) ? PROVIDER : `${PROVIDER}.compaction`);
  return Object.fromEntries(Object.entries(limits).map(([name, value]) => [`${section(name)}.${name}`, value]));
}

const jobsFor = (live, limits = {}) => idsOf(plan({ live }, limitFlags(limits)).compact);

describe('the time-window selector', () => {
  it.each(TEMPO_CASES)("gives Tempo's jobs, in order, for case %#", ({ metas, settings, now, jobs }) => {
    const live = metas.map((meta) => block(meta.blockID, meta));
    expect(idsOf(plan({ live }, limitFlags(settings), Date.parse(now)).compact)).toEqual(jobs);
  });

  it.each([
    ['formats', { format: 'vParquet5' }],
    ['dedicated columns', { dedicatedColumns: [{ n: 'url.path' }] }],
  ])('merges blocks whose %s alternate by size', (_, other) => {
    const live = ['a', 'B', 'c', 'D'].map((id, n) => block(id, { totalObjects: n + 1, ...(n % 2 && other) }));
    expect(jobsFor(live)).toEqual([
      ['a', 'c'],
      ['B', 'D'],
    ]);
  });

  it('mixes levels only in windows over a day old, and leaves the boundary window', () => {
    const pair = (age) => [block(`${age}-1`, { age, compactionLevel: 1 }), block(`${age}-0`, { age })];
    expect(jobsFor([...pair(23), ...pair(24), block('24-0b', { age: 24 }), ...pair(25)])).toEqual([['25-0', '25-1']]);
  });

  it('never rewrites a block alone', () => {
    expect(jobsFor([block('a')], { min_input_blocks: 1 })).toEqual([]);
  });

  it('says why', () => {
    expect(plan({ live: [block('a'), block('b')] }).compact).toEqual([
      {
        kind: 'compact',
        tenant: 't',
        blocks: ['a', 'b'],
        level: 1,
        bytes: 2000,
        traces: 20,
        reason: '2 vParquet4 blocks of level 0 end in the 1h window from 2030-06-15T10:00:00Z',
      },
    ]);
  });
});

describe('for any blocklist', () => {
  const blocklists = fc
    .array(
      fc.record({
        age: fc.constantFrom(-1, 0, 24, 30),
        format: fc.constantFrom('vParquet4', 'vParquet5'),
        dedicatedColumns: fc.constantFrom([], [{ n: 'a' }]),
        replicationFactor: fc.nat(1),
        compactionLevel: fc.nat(2),
        totalObjects: fc.integer({ min: 1, max: 100 }),
        size: fc.integer({ min: 1, max: 100 }),
      }),
      { maxLength: 200, size: 'max' },
    )
    .map((all) => all.map((fields, n) => block(String(n), fields)));
  const windowOf = (time) => Math.floor(time / HOUR);
  const boundary = windowOf(NOW - DAY);
  const groupOf = (meta) => {
    const window = windowOf(Date.parse(meta.endTime));
    return [layoutOf(meta), meta.replicationFactor, window, window > boundary && meta.compactionLevel].join();
  };
  const selectable = (live) => live.filter((meta) => windowOf(Date.parse(meta.endTime)) !== boundary);
  const sum = (metas, field) => metas.reduce((total, meta) => total + meta[field], 0);

  it('keeps each job within one group and within the limits, and each block in one job', () => {
    const anyLimits = fc.record({
      min_input_blocks: fc.integer({ min: 2, max: 3 }),
      max_input_blocks: fc.integer({ min: 3, max: 8 }),
      max_compaction_level: fc.nat(2),
      max_compaction_objects: fc.integer({ min: 50, max: 400 }),
      max_block_bytes: fc.integer({ min: 50, max: 400 }),
    });
    let jobsSeen = 0;
    fc.assert(
      fc.property(blocklists, anyLimits, (live, limits) => {
        const jobs = jobsFor(live, limits);
        jobsSeen += jobs.length;
        expect(new Set(jobs.flat()).size).toBe(jobs.flat().length);
        for (const inputs of jobs.map((ids) => ids.map((id) => live[id]))) {
          expect(new Set(inputs.map(groupOf)).size).toBe(1);
          expect(selectable(inputs)).toHaveLength(inputs.length);
          expect(inputs.length).toBeGreaterThanOrEqual(limits.min_input_blocks);
          expect(inputs.length).toBeLessThanOrEqual(limits.max_input_blocks);
          expect(sum(inputs, 'totalObjects')).toBeLessThanOrEqual(limits.max_compaction_objects);
          expect(sum(inputs, 'size')).toBeLessThanOrEqual(limits.max_block_bytes);
          for (const meta of inputs) expect(meta.compactionLevel).toBeLessThan(limits.max_compaction_level || 9);
        }
      }),
      { seed: 1 },
    );
    expect(jobsSeen).toBeGreaterThan(200);
  });

  it('leaves no two blocks behind that could be merged', () => {
    fc.assert(
      fc.property(blocklists, (live) => {
        const planned = new Set(jobsFor(live).flat());
        const groupsLeft = selectable(live.filter((meta) => !planned.has(meta.blockID))).map(groupOf);
        expect(new Set(groupsLeft).size).toBe(groupsLeft.length);
      }),
      { seed: 2 },
    );
  });
});
