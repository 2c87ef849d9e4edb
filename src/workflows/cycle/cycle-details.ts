import type { CycleStatus, CycleWork } from '../messages.js';
import { isSuspended } from './state/failed-jobs.js';
import type { Schedule } from './state/schedule.js';

const MAX_ROWS = 20;

export function statusOf({ tenants, running, workers, totals }: Schedule, runID?: string): CycleStatus {
  return {
    outstandingBlocks: tenants.outstandingBlocks,
    runningJobs: [...running.keys()],
    mergeThreads: workers.threads,
    workers: workers.all,
    tally: totals.all.find((run) => run.runID === runID),
  };
}

export function workOf({ workers, running, failedJobs, tenants }: Schedule): CycleWork {
  const backlogs = [...tenants.values()].map(({ tenant, outstandingBlocks, retentionJobs, queued }) => {
    const queuedMerges = queued.filter(({ kind }) => kind === 'compact').length;
    return { tenant, outstandingBlocks, queuedMerges, retentionJobs };
  });
  return {
    workers: workers.all.length,
    mergeThreads: workers.threads,
    running: [...running.values()],
    holds: failedJobs.all,
    backlogs,
  };
}

/** The cycle's state in Markdown, for the Temporal UI. */
export function describeSchedule(schedule: Schedule, now: number): string {
  const [{ workers }, failedJobs] = [schedule, schedule.failedJobs.all];
  const failedBlocks = failedJobs.filter((failed) => now < failed.until).flatMap((failed) => failed.blocks).length;
  const ranking = [...schedule.tenants.values()].sort((a, b) => b.priority - a.priority);
  return [
    `- Outstanding blocks: ${schedule.tenants.outstandingBlocks}`,
    `- Running jobs: ${schedule.running.size}`,
    `- Workers: ${workers.all.length}, with ${workers.threads} merge threads`,
    `- Blocks of failed jobs: ${failedBlocks}`,
    ...table(['Tenant', 'Priority', 'Outstanding', 'Retention jobs'], ranking, (work) => [
      `\`${work.tenant}\``,
      work.priority,
      work.outstandingBlocks,
      work.retentionJobs,
    ]),
    ...table(['Suspended job', 'Tenant', 'Blocks', 'Failures'], failedJobs.filter(isSuspended), (failed) => [
      `\`${failed.jobID}\``,
      `\`${failed.tenant}\``,
      failed.blocks.length,
      failed.failures,
    ]),
  ].join('\n');
}

function table<Item>(head: string[], items: Item[], cellsOf: (item: Item) => unknown[]): string[] {
  if (items.length === 0) return [];
  const rows = [head, head.map(() => '---'), ...items.slice(0, MAX_ROWS).map(cellsOf)];
  return ['', ...rows.map((cells) => `| ${cells.join(' | ')} |`)];
}
