import { log } from '@temporalio/workflow';
import { rollCall, steps } from '../activities.js';
import { describeFailure } from '../failures.js';
import type { Schedule } from './state/schedule.js';

/** Each answer costs a few history events, so many workers are asked less often. */
const ROLL_CALL_INTERVAL = { shortestMs: 10_000, perWorkerMs: 500 };

/** Finds out whom to ask: the workers that Temporal lists, and those that the cycle knows. */
export async function beginRollCall({ chores, workforce }: Schedule): Promise<void> {
  const { shortestMs, perWorkerMs } = ROLL_CALL_INTERVAL;
  chores.begun('roll call');
  chores.due.nextCountAt = Date.now() + Math.max(shortestMs, perWorkerMs * workforce.all.length);
  const listed = await steps.listWorkers().catch((error: unknown) => {
    log.warn(`Could not list the workers: ${describeFailure(error)}`);
    return [];
  });
  chores.workersToAsk = [...new Set([...listed, ...workforce.all.map(({ id }) => id)])];
}

/** A worker that does not answer has left. */
export async function askWorkers({ chores, workforce }: Schedule, workers: string[]): Promise<void> {
  chores.workersToAsk = undefined;
  const ask = async (id: string): Promise<void> => {
    const answer = rollCall(id).reportSlots();
    workforce.report(await answer.catch(() => ({ id, threads: 0 })));
  };
  // With nobody to ask, no workflow task would follow in which to notice the end.
  if (workers.length > 0) await Promise.all(workers.map(ask));
  chores.ended('roll call');
}
