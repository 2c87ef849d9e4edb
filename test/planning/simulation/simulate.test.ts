import { describe, expect, it } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../src/config/units.js';
import { simulate } from '../../../src/planning/simulation/simulate.js';
import { loadFlags } from '../../helpers/data/settings-files.js';
import { block, NOW } from '../helpers.js';

const SPEED = { bytesPerSecond: 30e6 };
const ingest = { tenant: 't', partitions: 12, flushIntervalMs: 5 * MINUTE, blockBytes: 20e6, blockTraces: 5000 };
const steady = { tenants: [], ingest, startsAt: Date.parse('2030-01-01T00:00:00Z'), durationMs: DAY };
const backlog = (count: number, size: number) => {
  const live = Array.from({ length: count }, (_, n) => block(`b${n}`, { age: 30, size }));
  return { tenants: [{ tenant: 't', live }], startsAt: NOW, durationMs: HOUR };
};

describe('simulate', () => {
  it("finds the documented setting to rewrite under half of what Tempo's defaults do, with no more blocks", () => {
    const tempo = simulate('time-window', steady, loadFlags({}), SPEED);
    const ours = simulate('split-and-merge', steady, loadFlags({ 'tamp.split_and_merge.block_ranges': '2h' }), SPEED);
    expect(ours.bytesIngested).toBe(12 * 288 * 20e6);
    expect(ours.rewrittenPerByte).toBeGreaterThanOrEqual(1);
    expect(ours.bytesRewritten).toBeLessThanOrEqual(tempo.bytesRewritten / 2);
    expect(ours.finalBlocks).toBeLessThanOrEqual(tempo.finalBlocks);
  }, 60_000);

  it('counts what can be worked out by hand', () => {
    const settings = loadFlags({ 'tamp.split_and_merge.shards': 3, 'tamp.split_and_merge.groups': 2 });
    const outcomeOf = (strategy) => simulate(strategy, backlog(16, 3000), settings, SPEED);
    expect(outcomeOf('time-window')).toMatchObject({ finalBlocks: 1, bytesIngested: 48_000 });
    expect(outcomeOf('leveled')).toMatchObject({ jobs: 1, rewrittenPerByte: 1, finalBlocks: 1 });
    expect(outcomeOf('split-and-merge')).toMatchObject({ jobs: 2 + 3, rewrittenPerByte: 2, finalBlocks: 3 });
  });

  it('says how many workers are needed, and shows the backlog that fewer leave', () => {
    const settings = loadFlags({ 'tamp.merge.threads': 1 });
    const heavy = { ...steady, ingest: { ...ingest, blockBytes: 1e9 }, durationMs: 4 * HOUR };
    const enough = simulate('time-window', heavy, settings, SPEED);
    const one = simulate('time-window', heavy, settings, { ...SPEED, workers: 1 });
    expect(enough.workersNeeded).toBeGreaterThan(3);
    expect(one.samples.at(-1)!.backlogBlocks).toBeGreaterThan(3 * enough.samples.at(-1)!.backlogBlocks);
  });
});
