import type { JobOutcome } from '../../../src/activities/types.js';
import type { Job } from '../../../src/planning/types.js';
import { nextStep } from '../../../src/workflows/cycle/dispatch-rules.js';
import { Schedule } from '../../../src/workflows/cycle/state/schedule.js';

export const NOW = 1_800_000_000_000;
export const MINUTE = 60_000;
export const DONE: JobOutcome = { status: 'expired', blocks: 0 };
export const FAILED: JobOutcome = { status: 'failed', message: 'the store is down' };

export function compaction(tenant: string, name: string): Job {
  return { kind: 'compact', tenant, blocks: [`${name}-1`, `${name}-2`], reason: '', level: 1, bytes: 1, traces: 1 };
}

export function expiry(tenant: string, name: string): Job {
  return { kind: 'expire', tenant, blocks: [name], reason: '', bytes: 1 };
}

export function compactions(tenant: string, count: number) {
  return Array.from({ length: count }, (_, n) => compaction(tenant, `${tenant}${n}`));
}

/** A schedule after its first poll, with a stand-in for the planner that offers whichever of `jobs` have not started. */
export function cycleOver(
  jobs: Job[],
  { threads = 2, maxJobsPerTenant = 1000, runIntervalMs = 0, shardSize = 0, jobsPerPlan = Infinity } = {},
) {
  const schedule = new Schedule();
  schedule.settingsRead({
    pollIntervalMs: 5 * MINUTE,
    minCycleIntervalMs: 30_000,
    measureIntervalMs: MINUTE,
    runIntervalMs,
    lookIntervalMs: 0,
    maxFailures: 3,
    maxJobsPerTenant,
    retentionSlots: 2,
  });
  schedule.workers.report({ id: 'first', threads });
  const left = new Set(jobs);
  const plansMade: string[] = [];
  const jobsOf = (tenant: string) => [...left].filter((job) => job.tenant === tenant);

  function backlogOf(tenant: string) {
    const outstandingBlocks = 2 * jobsOf(tenant).filter((job) => job.kind === 'compact').length;
    return {
      tenant,
      shardSize,
      outstandingBlocks,
      priority: outstandingBlocks,
      retentionJobs: jobsOf(tenant).length - outstandingBlocks / 2,
    };
  }

  function poll(now = NOW) {
    const { admitsWork } = schedule.pollStarted(now);
    const tenants = [...new Set([...left].map((job) => job.tenant))];
    for (const tenant of tenants) schedule.listingStarted(tenant, now);
    for (const tenant of tenants)
      schedule.tenantsPolled([tenant], { backlogs: [backlogOf(tenant)], faults: [] }, admitsWork);
    schedule.pollEnded(true);
  }

  /** Takes steps until told to wait. Jobs are named after their first block. */
  function dispatch(now = NOW) {
    const started: string[] = [];
    for (let steps = 0; steps < 1000; steps++) {
      const step = nextStep(schedule, now);
      if (step.do === 'wait') return { started, until: step.until };
      if (step.do === 'new round') schedule.tenants.roundStarted(now);
      if (step.do === 'start') {
        left.delete(step.job);
        started.push(schedule.jobStarted(step.job, step.job.blocks[0].replace(/-1$/, ''), step.worker).id);
      }
      if (step.do === 'plan') {
        plansMade.push(step.tenant);
        schedule.listingStarted(step.tenant, now, 'plan');
        schedule.tenantPlanned({ backlog: backlogOf(step.tenant), jobs: jobsOf(step.tenant).slice(0, jobsPerPlan) });
      }
    }
    throw new Error('the schedule spins');
  }

  function endAll(now = NOW) {
    for (const id of [...schedule.running.keys()]) schedule.jobEnded(id, DONE, now);
  }

  schedule.runStarted('run');
  poll();
  return { schedule, left, plansMade, poll, dispatch, endAll };
}
