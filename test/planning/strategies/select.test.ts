import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { STRATEGY_NAMES } from '../../../src/config/keys/strategy-keys.js';
import { HOUR } from '../../../src/config/units.js';
import { planTenant } from '../../../src/planning/plan.js';
import { VirtualTenant } from '../../../src/planning/simulation/virtual-tenant.js';
import { tempo } from '../../../src/tempo/database.js';
import { loadFlags } from '../../helpers/data/settings-files.js';
import { between, block, hoursAgo, idsOf, NOW, plan, PROVIDER } from '../helpers.js';

const MB = 1e6;

const blocklists = fc
  .array(
    fc.record({
      age: fc.integer({ min: 0, max: 30 }).map((n) => (n < 25 ? 30 + n / 10 : n / 100)),
      width: fc.constantFrom(0, 0.1, 0.1, 0.7, 9),
      size: fc.constantFrom(1, 1, 40, 70, 200).map((megabytes) => megabytes * MB),
      compactionLevel: fc.constantFrom(0, 0, 1, 3),
      format: fc.constantFrom('vParquet4', 'vParquet4', 'vParquet5'),
      replicationFactor: fc.constantFrom(1, 1, 1, 0),
      dedicatedColumns: fc.constantFrom([], [], [], [{ n: 'a' }]),
      shard: fc.constantFrom(undefined, undefined, undefined, { index: 0, count: 2 }, { index: 0, count: 3 }),
    }),
    { minLength: 20, maxLength: 150 },
  )
  .map((all) => all.map(({ width, ...rest }, n) => block(`b${n}`, { ...rest, startTime: hoursAgo(rest.age + width) })));

describe.each(STRATEGY_NAMES)('%s', (strategy) => {
  const jobs = (blocks, flags = {}) => plan(blocks, { 'tamp.strategy': strategy, ...flags }).compact;
  const pair = (name: string, day: string, fields = {}) =>
    [1, 2].map((n) => between(name + n, '08:00', '08:10', { day, ...fields }));

  it("keeps Tempo's rules, the shards and the size limit, gives each block to one job, and comes to an end", () => {
    const flags = { 'tamp.strategy': strategy, 'tamp.max_block_size': '100MB', 'tamp.split_and_merge.shards': 2 };
    const settings = loadFlags(flags);
    let jobsSeen = 0;
    const property = fc.property(blocklists, (live) => {
      const busy = new Set(['b0', 'b1']);
      const { compact } = planTenant(tempo, { tenant: 't', live, retired: [], busy }, settings, NOW);
      const ids = [...busy, ...compact.flatMap((job) => job.blocks)];
      expect(new Set(ids).size).toBe(ids.length);
      for (const job of compact) {
        const metas = live.filter(({ blockID }) => job.blocks.includes(blockID));
        const families = metas.map((m) => JSON.stringify([m.format, m.replicationFactor, m.dedicatedColumns, m.shard]));
        expect(new Set(families).size).toBe(1);
        if (metas.length > 1) expect(job.bytes / (job.shards ?? 1)).toBeLessThanOrEqual(100 * MB);
        else expect(job.shards).toBe(2);
        jobsSeen += 1;
      }

      const tenant = new VirtualTenant({ tenant: 't', live });
      for (let rounds = 0; tenant.needsPlan; rounds++) {
        expect(rounds).toBeLessThan(30);
        tenant.plan(settings, NOW);
        for (let job = tenant.startNext(); job; job = tenant.startNext()) tenant.finish(job, NOW);
      }
    });
    fc.assert(property, { seed: 6, numRuns: 60 });
    expect(jobsSeen).toBeGreaterThan(60);
  });

  it('merges two old small blocks of one window, whatever their levels', () => {
    const live = [between('a', '08:00', '08:10'), between('b', '08:20', '08:30', { compactionLevel: 3 })];
    expect(idsOf(jobs({ live }))).toEqual([['a', 'b']]);
  });

  it('sinks a job that has failed', () => {
    const live = [...pair('a', '2030-06-11'), ...pair('b', '2030-06-12'), ...pair('c', '2030-06-13')];
    const [first, second, third] = idsOf(jobs({ live }));
    const failures = [
      { blocks: first, failures: 2, failedAt: NOW - HOUR },
      { blocks: [second[0]], failures: 1, failedAt: NOW },
    ];
    expect(idsOf(jobs({ live, failures }))).toEqual([third, second, first]);
  });

  it('takes blocks under min_block_size first, and goes on with larger ones', () => {
    const live = [
      ...pair('a', '2030-06-11', { size: 150 * MB }),
      ...pair('small', '2030-06-12'),
      ...pair('c', '2030-06-13', { size: 150 * MB }),
    ];
    const planned = idsOf(jobs({ live }, { 'compactor.block_retention.min_block_size': '100MB' }));
    expect([planned[0], planned.length]).toEqual([['small1', 'small2'], 3]);
  });

  it('leaves a merged block alone after max_block_age, but not a small or an unmerged one', () => {
    const live = [
      ...pair('final', '2030-06-11', { size: 150 * MB, compactionLevel: 1 }),
      ...pair('small', '2030-06-12', { compactionLevel: 1 }),
      ...pair('unmerged', '2030-06-13', { size: 150 * MB }),
    ];
    const flags = { 'tamp.max_block_age': '24h', 'tamp.min_block_size': '100MB' };
    expect(
      jobs({ live }, flags)
        .map((job) => job.blocks[0])
        .sort(),
    ).toEqual(['small1', 'unmerged1']);
    expect(jobs({ live })).toHaveLength(3);
  });

  it('waits for no more blocks after max_block_age, and builds none that covers more', () => {
    const today = { day: '2030-06-15' };
    const live = [
      between('a', '12:00', '12:01', today),
      between('b', '12:01', '12:02', today),
      between('c', '12:25', '12:26', today),
    ];
    const patient = { [`${PROVIDER}.min_input_blocks`]: 4, 'tamp.leveled.max_wait': '1h' };
    expect(jobs({ live }, patient)).toEqual([]);
    expect(idsOf(jobs({ live }, { ...patient, 'tamp.max_block_age': '20m' }))).toEqual([['a', 'b']]);
  });

  it('stops at max_compaction_level', () => {
    const live = pair('a', '2030-06-11', { compactionLevel: 2 });
    expect(jobs({ live }, { [`${PROVIDER}.max_compaction_level`]: 2 })).toEqual([]);
    expect(jobs({ live }, { [`${PROVIDER}.max_compaction_level`]: 3 })).toHaveLength(1);
  });
});
