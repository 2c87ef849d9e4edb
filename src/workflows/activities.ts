import { ActivityCancellationType, type ActivityOptions, proxyActivities, workflowInfo } from '@temporalio/workflow';
import type { ControlActivities, MergeActivities, WorkerActivities } from '../activities/index.js';
import { mergeQueueOf, workerQueueOf } from './names.js';

/** The heartbeat is the lease: when a worker dies, its step moves on after this long. */
const LEASE: ActivityOptions = {
  heartbeatTimeout: '20s',
  // Left unset this is TRY_CANCEL, and clean-up would race the step that it cleans up after.
  cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
};

/** Steps whose failure costs nothing but time: a later poll comes back to the same work. */
export const steps = proxyActivities<ControlActivities>({
  ...LEASE,
  startToCloseTimeout: '1h',
  retry: { maximumAttempts: 3 },
});

/** Steps that change the bucket. They outlast a short outage, and after a long one a poll finishes their work. */
export const patientSteps = proxyActivities<ControlActivities>({
  ...LEASE,
  startToCloseTimeout: '30m',
  retry: { maximumAttempts: 8, maximumInterval: '1m' },
});

/** Steps that read a whole block, or the bloom filters of a whole tenant. */
export const longSteps = proxyActivities<ControlActivities>({
  ...LEASE,
  startToCloseTimeout: '24h',
  retry: { maximumAttempts: 4 },
});

/** A live worker takes a task from its own queue at once, even with every thread busy. */
const ANSWER_TIME = '10s';

/** Merges have a queue of their own, so that no other step waits behind one. */
export function mergeSteps(worker: string | undefined): MergeActivities {
  const options = { ...LEASE, startToCloseTimeout: '24h', retry: { maximumAttempts: 4 } } satisfies ActivityOptions;
  const { taskQueue } = workflowInfo();
  if (!worker) return proxyActivities<MergeActivities>({ ...options, taskQueue: mergeQueueOf(taskQueue) });
  return proxyActivities<MergeActivities>({
    ...options,
    taskQueue: workerQueueOf(taskQueue, worker),
    scheduleToStartTimeout: ANSWER_TIME,
    // Another attempt would go to the same dead worker. The cycle chooses a new one.
    retry: { ...options.retry, nonRetryableErrorTypes: ['TemporalTimeout:Heartbeat'] },
  });
}

export function rollCall(worker: string): Pick<WorkerActivities, 'reportSlots'> {
  return proxyActivities<WorkerActivities>({
    taskQueue: workerQueueOf(workflowInfo().taskQueue, worker),
    scheduleToCloseTimeout: ANSWER_TIME,
    retry: { maximumAttempts: 1 },
    summary: worker,
  });
}
