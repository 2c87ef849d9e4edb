import { log } from '@temporalio/workflow';
import { activitiesOfWorker, pollActivities } from '../activities.js';
import { describeFailure } from '../failures.js';
import type { Schedule } from './state/schedule.js';

/** Each answer costs a few history events, so many workers are asked less often. */
const WORKER_CHECK_INTERVAL = { shortestMs: 10_000, perWorkerMs: 500 };

/** Finds out whom to ask: the workers that Temporal lists, and those that the cycle knows. */
export async function beginWorkerCheck({ tasks, workers }: Schedule): Promise<void> {
  const { shortestMs, perWorkerMs } = WORKER_CHECK_INTERVAL;
  tasks.begun('worker check');
  tasks.due.nextCountAt = Date.now() + Math.max(shortestMs, perWorkerMs * workers.all.length);
  const listed = await pollActivities.listWorkers().catch((error: unknown) => {
    log.warn(`Could not list the workers: ${describeFailure(error)}`);
    return [];
  });
  tasks.workersToAsk = [...new Set([...listed, ...workers.all.map(({ id }) => id)])];
}

/** A worker that does not answer has left. */
export async function askWorkers({ tasks, workers }: Schedule, ids: string[]): Promise<void> {
  tasks.workersToAsk = undefined;
  const ask = async (id: string): Promise<void> => {
    const answer = activitiesOfWorker(id).reportSlots();
    workers.report(await answer.catch(() => ({ id, threads: 0 })));
  };
  // With nobody to ask, no workflow task would follow in which to notice the end.
  if (ids.length > 0) await Promise.all(ids.map(ask));
  tasks.ended('worker check');
}
