import { describe, expect, it } from 'vitest';
import { isSuspended } from '../../../src/workflows/cycle/state/failed-jobs.js';
import { LiveWorkers } from '../../../src/workflows/cycle/state/live-workers.js';
import { compaction, compactions, cycleOver, DONE, expiry, FAILED, MINUTE, NOW } from './schedule-rig.js';

const HOUR = 60 * MINUTE;

describe('fairness', () => {
  it('gives each of 500 small tenants a job among the first 501, beside a tenant of 100,000 blocks', () => {
    const small = Array.from({ length: 500 }, (_, n) => `small${n}-`);
    const { schedule, dispatch } = cycleOver(small.flatMap((tenant) => compactions(tenant, 2)));
    const backlog = { tenant: 'big', priority: 200_000, outstandingBlocks: 100_000, retentionJobs: 0 };
    schedule.tenantPlanned({ backlog, jobs: compactions('big', 1000) });

    const started: string[] = [];
    while (started.length < 1002) {
      started.push(...dispatch().started);
      schedule.jobEnded([...schedule.running.keys()][0], DONE, NOW);
    }
    expect(started[0]).toBe('big0');
    expect(started.slice(1, 501).sort()).toEqual(small.map((tenant) => `${tenant}0`).sort());
    expect(started.slice(501)).toContain('big1');
  });

  it('gives the next free slot to a tenant that arrives while another has them all', () => {
    const { schedule, dispatch, left, poll } = cycleOver(compactions('big', 50));
    dispatch();
    left.add(compaction('late', 'late'));
    poll();
    schedule.jobEnded('big0', DONE, NOW);
    expect(dispatch().started).toEqual(['late']);
  });

  it('keeps a thread from large jobs, also for the small jobs of the same tenant', () => {
    const large = compactions('a', 9).map((job) => ({ ...job, large: true as const }));
    const { schedule, dispatch, left, poll } = cycleOver([...large, compaction('a', 'small')], { threads: 4 });
    expect(dispatch().started).toEqual(['a0', 'a1', 'a2', 'small']);
    left.add(compaction('b', 'other'));
    poll();
    expect(dispatch().started).toEqual(['other']);
    schedule.jobEnded('a0', DONE, NOW);
    expect(dispatch().started).toEqual(['a3']);
  });

  it('runs large jobs on a single thread, one at a time', () => {
    const large = compactions('a', 2).map((job) => ({ ...job, large: true as const }));
    expect(cycleOver(large, { threads: 1 }).dispatch().started).toEqual(['a0']);
  });
});

describe('slots', () => {
  it('follow the workers, with one tenant', () => {
    const { schedule, dispatch, endAll } = cycleOver(compactions('a', 50));
    expect(dispatch().started).toHaveLength(3);
    schedule.workers.report({ id: 'second', threads: 4 });
    expect(dispatch().started).toHaveLength(6);
    schedule.workers.report({ id: 'first', threads: 0 });
    endAll();
    expect(dispatch().started).toHaveLength(6);
  });

  it('stay full while the tenant is listed, and no block is handed out twice', () => {
    const jobs = compactions('a', 6);
    const { schedule, dispatch } = cycleOver(jobs);
    dispatch();
    schedule.listingStarted('a', NOW, 'plan');
    schedule.jobEnded('a0', DONE, NOW);
    expect(dispatch().started).toEqual(['a3']);

    const backlog = { tenant: 'a', priority: 6, outstandingBlocks: 6, retentionJobs: 0 };
    const overlapping = { ...jobs[3], blocks: ['a3-2', 'a4-1'] };
    schedule.tenantPlanned({ backlog, jobs: [overlapping, jobs[5]] });
    expect(schedule.tenants.get('a')).toMatchObject({ queued: [jobs[5]], outstandingBlocks: 4 });
  });

  it('get a new plan before a deep queue is empty', () => {
    const { schedule, dispatch, plansMade } = cycleOver(compactions('a', 100), { jobsPerPlan: 20 });
    let fewestQueued = Infinity;
    for (let n = 0; n < 40; n++) {
      dispatch();
      fewestQueued = Math.min(fewestQueued, schedule.tenants.get('a')!.queued.length);
      schedule.jobEnded(`a${n}`, DONE, NOW);
    }
    expect([fewestQueued, plansMade.length]).toEqual([11, 5]);
  });
});

describe('a tenant shard', () => {
  const workers = Array.from({ length: 10 }, (_, n) => ({ id: `${n}@host#0000000${n}`, threads: 2 }));
  const tenants = Array.from({ length: 500 }, (_, n) => `tenant-${n}`);
  const shards = (workers: LiveWorkers) => tenants.map((tenant) => workers.shardOf(tenant, 3).map(({ id }) => id));

  it('spreads tenants evenly, in whatever order the workers came', () => {
    const chosen = shards(new LiveWorkers(workers));
    expect(shards(new LiveWorkers(workers.toReversed()))).toEqual(chosen);
    for (const { id } of workers)
      expect(Math.abs(chosen.filter((ids) => ids.includes(id)).length - 150)).toBeLessThan(40);
  });

  it('changes only by the worker that comes or goes', () => {
    const live = new LiveWorkers(workers);
    const before = shards(live);
    live.report({ id: workers[4].id, threads: 0 });
    shards(live).forEach((after, n) => {
      expect(after).toHaveLength(3);
      expect(after).toEqual(expect.arrayContaining(before[n].filter((id) => id !== workers[4].id)));
    });
    live.report(workers[4]);
    expect(shards(live)).toEqual(before);
  });

  it("holds a tenant to its members' slots, and moves a job on from a lost one at once", () => {
    const { schedule, dispatch } = cycleOver(compactions('a', 50), { shardSize: 2 });
    for (const worker of workers) schedule.workers.report(worker);
    const inUse = () => new Set([...schedule.running.values()].map((job) => job.worker));
    expect(dispatch().started).toHaveLength(6);
    const [lost, kept] = inUse();
    expect(inUse().size).toBe(2);

    for (const job of [...schedule.running.values()].filter(({ worker }) => worker === lost)) {
      schedule.jobEnded(job.id, { status: 'aborted', lostWorker: lost }, NOW);
    }
    expect(schedule.listingStarted('a', NOW).unmergeable).toBeUndefined();
    expect(dispatch().started).toHaveLength(3);
    expect([inUse().size, inUse().has(kept), inUse().has(lost)]).toEqual([2, true, false]);
  });
});

describe('a job that keeps failing', () => {
  function failThrice(job) {
    const cycle = cycleOver([]);
    for (const id of ['1', '2', '3']) cycle.schedule.jobEnded(cycle.schedule.jobStarted(job, id).id, FAILED, NOW);
    return cycle.schedule;
  }

  it('is held, and then offered to the planner with its failures', () => {
    const { schedule, dispatch } = cycleOver([compaction('a', 'j')]);
    schedule.jobEnded(dispatch().started[0], FAILED, NOW);
    expect(schedule.listingStarted('a', NOW).unmergeable).toEqual(['j-1', 'j-2']);
    expect(schedule.listingStarted('a', NOW + MINUTE).failures).toEqual([
      { blocks: ['j-1', 'j-2'], failures: 1, failedAt: NOW },
    ]);
  });

  it('is suspended at max_failures until it is released', () => {
    const schedule = failThrice(compaction('a', 'j'));
    expect(schedule.failedJobs.all.filter(isSuspended)).toMatchObject([
      { jobID: '3', failures: 3, message: 'the store is down' },
    ]);
    expect(schedule.listingStarted('a', NOW + 1000 * HOUR).unmergeable).toEqual(['j-1', 'j-2']);
    schedule.release(['3']);
    expect(schedule.listingStarted('a', NOW)).toEqual({ tenant: 'a' });
  });

  it('is never suspended if it enforces retention', () => {
    expect(failThrice(expiry('a', 'x')).listingStarted('a', NOW + HOUR).busy).toBeUndefined();
  });
});

describe('run_interval', () => {
  it('lets a run finish its tenants, and takes on others only at the next', () => {
    const { schedule, dispatch, endAll, left, poll } = cycleOver(compactions('a', 4), { runIntervalMs: 12 * MINUTE });
    dispatch();
    left.add(compaction('b', 'b0')).add(expiry('c', 'x'));
    poll(NOW + 10 * MINUTE);
    endAll();
    expect(dispatch().started).toEqual(['a3']);
    expect(schedule.polls.nextAt).toBe(NOW + 12 * MINUTE);
    poll(NOW + 12 * MINUTE);
    expect(dispatch().started).toEqual(['x', 'b0']);
  });
});
