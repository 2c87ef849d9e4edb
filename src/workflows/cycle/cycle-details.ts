import type { CycleStatus, CycleWork } from '../messages.js';
import { isSetAside } from './state/failed-jobs.js';
import type { Schedule } from './state/schedule.js';

const MAX_ROWS = 20;

export function statusOf({ outstandingBlocks, running, workforce, tallies }: Schedule, runID?: string): CycleStatus {
  return {
    outstandingBlocks,
    runningJobs: [...running.keys()],
    mergeThreads: workforce.threads,
    workers: workforce.all,
    tally: tallies.all.find((tally) => tally.runID === runID),
  };
}

export function workOf({ workforce, running, holds, tenants }: Schedule): CycleWork {
  const backlogs = [...tenants.values()].map(({ tenant, outstandingBlocks, retentionJobs, queued }) => {
    const queuedMerges = queued.filter(({ kind }) => kind === 'compact').length;
    return { tenant, outstandingBlocks, queuedMerges, retentionJobs };
  });
  return {
    workers: workforce.all.length,
    mergeThreads: workforce.threads,
    running: [...running.values()],
    holds,
    backlogs,
  };
}

/** The cycle's state in Markdown, for the Temporal UI. */
export function describeSchedule(schedule: Schedule, now: number): string {
  const { workforce, holds } = schedule;
  const heldBlocks = holds.filter((hold) => now < hold.until).flatMap((hold) => hold.blocks).length;
  const ranking = [...schedule.tenants.values()].sort((a, b) => b.priority - a.priority);
  return [
    `- Outstanding blocks: ${schedule.outstandingBlocks}`,
    `- Running jobs: ${schedule.running.size}`,
    `- Workers: ${workforce.all.length}, with ${workforce.threads} merge threads`,
    `- Blocks held after a failure: ${heldBlocks}`,
    ...table(['Tenant', 'Priority', 'Outstanding', 'Retention jobs'], ranking, (work) => [
      `\`${work.tenant}\``,
      work.priority,
      work.outstandingBlocks,
      work.retentionJobs,
    ]),
    ...table(['Job set aside', 'Tenant', 'Blocks', 'Failures'], holds.filter(isSetAside), (hold) => [
      `\`${hold.jobID}\``,
      `\`${hold.tenant}\``,
      hold.blocks.length,
      hold.failures,
    ]),
  ].join('\n');
}

function table<Item>(head: string[], items: Item[], cellsOf: (item: Item) => unknown[]): string[] {
  if (items.length === 0) return [];
  const rows = [head, head.map(() => '---'), ...items.slice(0, MAX_ROWS).map(cellsOf)];
  return ['', ...rows.map((cells) => `| ${cells.join(' | ')} |`)];
}
