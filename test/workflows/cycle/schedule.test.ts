import { describe, expect, it } from 'vitest';
import type { JobOutcome } from '../../../src/activities/types.js';
import { nextStep, PLAN_PATIENCE_MS } from '../../../src/workflows/cycle/dispatch-rules.js';
import { type FailedJob, failedJobsAfter, MAX_FAILED_BLOCKS } from '../../../src/workflows/cycle/state/failed-jobs.js';
import { Schedule } from '../../../src/workflows/cycle/state/schedule.js';
import { compaction, compactions, cycleOver, DONE, expiry, FAILED, MINUTE, NOW } from './schedule-rig.js';

describe('dispatch', () => {
  it('serves the tenants in turns, by rank', () => {
    const { dispatch } = cycleOver([...compactions('a', 1), ...compactions('b', 3), ...compactions('c', 2)], {
      threads: 3,
    });
    expect(dispatch().started).toEqual(['b0', 'c0', 'a0', 'b1', 'c1']);
  });

  it('starts one job for each that ends, without listing the tenant again', () => {
    const { schedule, dispatch, plansMade } = cycleOver(compactions('a', 9));
    expect(dispatch().started).toEqual(['a0', 'a1', 'a2']);
    schedule.jobEnded('a1', DONE, NOW);
    expect(dispatch().started).toEqual(['a3']);
    expect(plansMade).toEqual(['a']);
  });

  it('moves on after max_jobs_per_tenant, and begins a round no sooner than min_cycle_interval', () => {
    const { dispatch, endAll } = cycleOver([...compactions('a', 5), ...compactions('b', 1)], {
      threads: 10,
      maxJobsPerTenant: 2,
    });
    expect(dispatch()).toEqual({ started: ['a0', 'b0', 'a1'], until: NOW + 30_000 });
    endAll();
    expect(dispatch(NOW + 29_999).started).toEqual([]);
    expect(dispatch(NOW + 30_000).started).toEqual(['a2', 'a3']);
  });

  it('plans an output at once, with no poll and no new round', () => {
    const { dispatch, endAll, left } = cycleOver(compactions('a', 2));
    dispatch();
    endAll();
    left.add(compaction('a', 'outputs'));
    expect(dispatch().started).toEqual(['outputs']);
  });

  it('expires blocks while every merge slot is taken, within retention_concurrency', () => {
    const { dispatch, left, poll } = cycleOver(compactions('a', 9));
    dispatch();
    for (const name of ['x', 'y', 'z']) left.add(expiry('b', name));
    poll();
    expect(dispatch().started).toEqual(['x', 'y']);
  });

  it('keeps one slot for a while for a tenant whose plan is on its way', () => {
    const { schedule, dispatch } = cycleOver([...compactions('slow', 5), ...compactions('quick', 4)]);
    schedule.listingStarted('slow', NOW, 'plan');
    expect(dispatch()).toEqual({ started: ['quick0', 'quick1'], until: NOW + PLAN_PATIENCE_MS });
    expect(dispatch(NOW + PLAN_PATIENCE_MS).started).toEqual(['quick2']);
  });

  it('sets no timer and keeps no tenant once the work is done', () => {
    const { schedule, dispatch, endAll, plansMade } = cycleOver([compaction('a', 'a0'), expiry('b', 'x')]);
    dispatch();
    endAll();
    plansMade.length = 0;
    expect(dispatch()).toEqual({ started: [], until: undefined });
    expect(plansMade.toSorted(), 'one last listing finds nothing left').toEqual(['a', 'b']);
    expect(schedule.isIdle).toBe(true);
  });

  it('counts a job once, however often it is reported', () => {
    const { schedule, dispatch } = cycleOver([expiry('a', 'x')]);
    dispatch();
    for (let times = 0; times < 2; times++) schedule.jobEnded('x', { status: 'expired', blocks: 1 }, NOW);
    expect(schedule.totals.all[0].expiredBlocks).toBe(1);
  });
});

describe('a run', () => {
  it('counts the blocks that were brought back', () => {
    const { schedule, dispatch } = cycleOver([expiry('a', 'x'), expiry('a', 'y')]);
    for (const id of dispatch().started) schedule.jobEnded(id, { status: 'revived', blocks: 2 }, NOW);
    expect(schedule.totals.all[0].revivedBlocks).toBe(4);
  });

  it('is settled only by a poll that began after its last job ended', () => {
    const { schedule, dispatch, endAll, poll } = cycleOver(compactions('a', 1));
    dispatch();
    schedule.pollStarted(NOW);
    endAll();
    dispatch();
    schedule.pollEnded(true);
    expect(schedule.totals.all[0].settled).toBe(false);
    expect(schedule.isPollDue(NOW)).toBe(true);
    poll();
    expect(schedule.totals.all[0].settled).toBe(true);
    expect(schedule.isPollDue(NOW + 5 * MINUTE - 1)).toBe(false);
  });

  it('is not settled by a poll that was under way when it started', () => {
    const { schedule } = cycleOver([]);
    schedule.pollStarted(NOW);
    schedule.runStarted('second');
    schedule.pollEnded(true);
    expect(schedule.totals.all[1].settled).toBe(false);
    expect(schedule.isPollDue(NOW)).toBe(true);
  });
});

describe('failedJobs', () => {
  const job = { ...compaction('a', 'j'), id: 'j' };

  it('double with each failure, up to six hours, and end with a success', () => {
    let failedJobs: FailedJob[] = [];
    const waits = Array.from({ length: 11 }, () => {
      failedJobs = failedJobsAfter(failedJobs, job, FAILED, NOW, 99);
      return (failedJobs[0].until - NOW) / MINUTE;
    });
    expect(waits).toEqual([1, 2, 4, 8, 16, 32, 64, 128, 256, 360, 360]);
    expect(failedJobsAfter(failedJobs, job, DONE, NOW, 99)).toEqual([]);
  });

  it('spare a job that lost its blocks to another, unless that happens again', () => {
    const once = failedJobsAfter([], job, { status: 'aborted' }, NOW, 99);
    expect(once[0].until).toBe(NOW);
    expect(failedJobsAfter(once, job, { status: 'aborted' }, NOW, 99)[0].until).toBeGreaterThan(NOW);
  });

  it('leave a bad block to its quarantine mark, and free its neighbours', () => {
    const { schedule, dispatch } = cycleOver([job]);
    dispatch();
    expect(schedule.listingStarted('a', NOW).busy).toEqual(['j-1', 'j-2']);
    schedule.jobEnded('j', { ...FAILED, badBlock: 'j-2' } as JobOutcome, NOW);
    expect(schedule.listingStarted('a', NOW)).toEqual({ tenant: 'a', deleteAtOnce: true });
  });

  it('are bounded, and the oldest go first', () => {
    let failedJobs: FailedJob[] = [];
    for (const each of compactions('a', MAX_FAILED_BLOCKS / 2 + 1))
      failedJobs = failedJobsAfter(failedJobs, { ...each, id: 'j' }, FAILED, NOW, 99);
    expect(failedJobs.flatMap((hold) => hold.blocks)).toHaveLength(MAX_FAILED_BLOCKS);
    expect(failedJobs[0].blocks[0]).toBe('a1-1');
  });
});

describe('continue-as-new', () => {
  it('keeps the order, the turns, the workers and the running and queued jobs', () => {
    const { schedule, dispatch } = cycleOver([...compactions('a', 2), ...compactions('b', 9)], { maxJobsPerTenant: 5 });
    dispatch();
    const next = new Schedule(JSON.parse(JSON.stringify(schedule.carry())));
    expect([...next.tenants.values()].map(({ tenant, turnLeft }) => [tenant, turnLeft])).toEqual([
      ['a', 4],
      ['b', 3],
    ]);
    expect(nextStep(next, NOW).do).toBe('wait');
    next.jobEnded('b0', DONE, NOW);
    expect(nextStep(next, NOW)).toMatchObject({ do: 'start', job: { blocks: ['a1-1', 'a1-2'] } });
  });

  it("carries 5,000 busy tenants in less than Temporal's warning size", () => {
    const schedule = new Schedule();
    for (let n = 0; n < 5000; n++) {
      const backlog = {
        tenant: `${n}`.padStart(36, 't'),
        priority: 200_000,
        outstandingBlocks: 100_000,
        retentionJobs: 10,
      };
      schedule.tenantPlanned({ backlog, jobs: compactions(backlog.tenant, 4) });
    }
    expect(JSON.stringify(schedule.carry()).length).toBeLessThan(512 * 1024);
  });
});
