import { log, ParentClosePolicy, setCurrentDetails, startChild, uuid4 } from '@temporalio/workflow';
import type { Assigned, JobOutcome } from '../activities/types.js';
import { printable } from '../support/printable.js';
import { type Cycle, waitFor } from './cycle.js';
import { describeSchedule } from './cycle-details.js';
import { describeFailure, failedOutcome } from './failures.js';
import { isSetAside } from './holds.js';
import { searchAttributesOf, summaryOf, workflowIdOf } from './names.js';
import { nextStep } from './next-step.js';
import { planTenant } from './polling.js';
import type { Schedule } from './schedule.js';
import { steps } from './steps.js';

const WORKFLOW_OF_KIND = {
  compact: 'compactBlocks',
  expire: 'expireBlocks',
  delete: 'deleteBlocks',
  revive: 'reviveBlocks',
};
const MAX_BLOCKS_IN_DETAILS = 100;

/**
 * Goes on while the run winds down, so that no slot idles behind a long listing. The run waits for the plans that
 * it began in good time, or a tenant that is slow to list might never get one. Later plans are dropped: they only read.
 */
export async function keepDispatching(cycle: Cycle, othersHaveEnded: () => boolean): Promise<void> {
  const { schedule } = cycle;
  const awaited = new Set<Promise<void>>();
  const mustFinish = (work: Promise<void>): void => {
    const tracked: Promise<void> = work.then(() => void awaited.delete(tracked));
    awaited.add(tracked);
  };
  const isOver = (): boolean => cycle.isFull() || (othersHaveEnded() && awaited.size === 0);

  const starts: Promise<void>[] = [];
  while (!isOver()) {
    const step = nextStep(schedule, Date.now());
    if (step.do === 'new round') {
      schedule.roundStarted(Date.now());
    } else if (step.do === 'plan') {
      const planned = planTenant(schedule, step.tenant);
      if (!cycle.isEnding()) mustFinish(planned);
    } else if (step.do === 'start') {
      starts.push(startJob(cycle, schedule.jobStarted(step.job, uuid4(), step.worker)));
    } else {
      setCurrentDetails(describeSchedule(schedule, Date.now()));
      const hasNewStep = (): boolean => {
        const next = nextStep(schedule, Date.now());
        return next.do !== 'wait' || next.until !== step.until;
      };
      await waitFor(() => isOver() || hasNewStep(), step.until, 'next turn');
    }
  }
  await Promise.all([...awaited, ...starts]);
}

/** The child is abandoned so that it outlives this run. It reports by signal, to whichever run is then open. */
async function startJob({ schedule, hasSearchAttributes, starting }: Cycle, job: Assigned): Promise<void> {
  starting.add(job.id);
  const blocks = job.blocks.slice(0, MAX_BLOCKS_IN_DETAILS).map((block) => `- \`${block}\``);
  try {
    await startChild(WORKFLOW_OF_KIND[job.kind], {
      workflowId: workflowIdOf(job),
      args: [job],
      parentClosePolicy: ParentClosePolicy.ABANDON,
      cancellationType: 'ABANDON',
      staticSummary: summaryOf(job),
      staticDetails: printable([job.reason, '', ...blocks]),
      typedSearchAttributes: hasSearchAttributes ? searchAttributesOf(job) : [],
    });
  } catch (error) {
    endJob(schedule, job.id, failedOutcome(error));
  }
  starting.delete(job.id);
}

export function endJob(schedule: Schedule, jobID: string, outcome: JobOutcome): void {
  if (!schedule.running.has(jobID)) return;
  schedule.jobEnded(jobID, outcome, Date.now());
  const hold = schedule.holds.at(-1);
  if (hold?.jobID !== jobID || !isSetAside(hold)) return;
  const { tenant, failures, message } = hold;
  log.error(`Set a merge aside until \`tamp jobs release\`: ${message}`, { tenant, job: jobID, failures });
}

/** A child that was terminated never reports, and would hold its slot and its blocks for ever. */
export async function freeLostJobs({ schedule, starting }: Cycle): Promise<void> {
  const jobs = [...schedule.running.values()].filter((job) => !starting.has(job.id));
  if (jobs.length === 0) return;
  try {
    const ended = await steps.findEndedWorkflows(jobs.map(workflowIdOf));
    for (const job of jobs.filter((each) => ended.includes(workflowIdOf(each)))) {
      endJob(schedule, job.id, { status: 'aborted' });
    }
  } catch (error) {
    log.warn(`Could not check the running jobs: ${describeFailure(error)}`);
  }
}
