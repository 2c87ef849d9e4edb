import type { Assigned, JobOutcome } from '../../activities/types.js';
import type { ReviveJob } from '../../planning/types.js';
import { wholeBlockActivities } from '../activities.js';
import { type JobEnding, runAndReport } from './job-steps.js';

/** Publishes copies of retired blocks whose data is in no whole block. The cycle deletes the originals afterwards. */
export async function reviveBlocks(job: Assigned<ReviveJob>): Promise<JobOutcome> {
  return (await runAndReport(job, revive)).outcome;
}

async function revive(job: Assigned<ReviveJob>): Promise<JobEnding> {
  const blocks = await wholeBlockActivities.reviveBlocks(job);
  return { outcome: blocks > 0 ? { status: 'revived', blocks } : { status: 'aborted' } };
}
