import { scheduleActivity } from '@temporalio/workflow';

/** A live worker takes a task from its own queue at once, even with every thread busy. */
const ANSWER_TIME = '8s';

/** Runs one activity on each of the workers' own queues. Null stands for a worker that gave no answer. */
export function askWorkers(queues: string[], activity: string, args: unknown[]): Promise<unknown[]> {
  const options = { scheduleToCloseTimeout: ANSWER_TIME, retry: { maximumAttempts: 2 } } as const;
  return Promise.all(
    queues.map((taskQueue) => scheduleActivity(activity, args, { ...options, taskQueue }).catch(() => null)),
  );
}
