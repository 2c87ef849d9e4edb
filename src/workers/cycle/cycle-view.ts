import { QueryRejectedError, WorkflowNotFoundError } from '@temporalio/client';
import { arrayFromPayloads, defaultPayloadConverter } from '@temporalio/common';
import pMap from 'p-map';
import type { Assigned, MergeHeartbeat } from '../../activities/types.js';
import { absentCycle, formatTime } from '../../overview/snapshot.js';
import type { CycleView, FailedJobView, RunningJob } from '../../overview/types.js';
import { messageOf } from '../../support/errors.js';
import { type FailedJob, isSuspended } from '../../workflows/cycle/state/failed-jobs.js';
import { type CycleWork, workQuery } from '../../workflows/messages.js';
import { summaryOf, workflowIdOf } from '../../workflows/names.js';
import type { Temporal } from '../temporal/connection.js';
import { queryCycle } from './cycle-client.js';

/** A query needs a worker, so with none it only times out. */
const PATIENCE_MS = 8000;
/** Each costs a request. */
const MAX_JOBS_WITH_PROGRESS = 100;

export interface CyclePlace extends Pick<Temporal, 'client' | 'address' | 'uiUrl'> {
  cycleId: string;
}

export function readWork({ client, cycleId }: CyclePlace): Promise<CycleWork> {
  return queryCycle(client, cycleId, (cycle) => cycle.query(workQuery), PATIENCE_MS);
}

export async function readCycleView(place: CyclePlace): Promise<CycleView> {
  let work: CycleWork;
  try {
    work = await readWork(place);
  } catch (error) {
    const isAbsent = error instanceof WorkflowNotFoundError || error instanceof QueryRejectedError;
    const cause = isAbsent ? 'is not running' : 'does not answer: either no worker is up, or Temporal is down';
    return absentCycle(`The cycle ${place.cycleId} at ${place.address} ${cause} (${messageOf(error)}).`);
  }
  const describe = async (job: Assigned, position: number): Promise<RunningJob> => {
    const { id, tenant, kind, blocks } = job;
    const workflowId = workflowIdOf(job);
    const percent = kind === 'compact' && position < MAX_JOBS_WITH_PROGRESS ? await percentOf(place, workflowId) : null;
    return { id, tenant, kind, blocks, summary: summaryOf(job), workflowId, percent, url: urlOf(place, workflowId) };
  };
  return {
    problem: null,
    url: urlOf(place, place.cycleId),
    workers: work.workers,
    mergeThreads: work.mergeThreads,
    jobs: await pMap(work.running, describe, { concurrency: 8 }),
    held: work.holds.filter(({ until }) => until > Date.now()).map(viewOfFailedJob),
  };
}

function viewOfFailedJob(failed: FailedJob): FailedJobView {
  const { jobID: id, tenant, kind, blocks, failures, message = 'see the log' } = failed;
  return { id, tenant, kind, blocks, failures, message, until: isSuspended(failed) ? null : formatTime(failed.until) };
}

/** From the heartbeat, so it is known whichever worker merges. */
async function percentOf({ client }: CyclePlace, workflowId: string): Promise<number | null> {
  const description = await client
    .withDeadline(Date.now() + PATIENCE_MS, () => client.workflow.getHandle(workflowId).describe())
    .catch(() => undefined);
  const [step] = description?.raw.pendingActivities ?? [];
  if (!step) return null;
  if (step.activityType?.name !== 'mergeAndVerify') return 100;
  const [heartbeat] = arrayFromPayloads(defaultPayloadConverter, step.heartbeatDetails?.payloads);
  return (heartbeat as MergeHeartbeat | undefined)?.percent ?? null;
}

function urlOf({ client, uiUrl }: CyclePlace, workflowId: string): string | null {
  if (!uiUrl) return null;
  const [namespace, id] = [client.options.namespace, workflowId].map(encodeURIComponent);
  return `${uiUrl.replace(/\/+$/, '')}/namespaces/${namespace}/workflows/${id}`;
}
