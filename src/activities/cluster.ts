import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { type Client, WorkflowNotFoundError } from '@temporalio/client';
import pMap from 'p-map';
import type { Owner } from '../commit/control/lease.js';
import type { ObjectStore } from '../storage/object-store.js';
import { messageOf } from '../support/errors.js';
import { logger } from '../support/logger.js';

const ACTIVITY_TASK_QUEUE = 2;
/** A live worker renews its long poll every minute. Temporal lists a dead one for five. */
const POLLER_LIFETIME_SECONDS = 90;
const WORKER_ID = /^(\d+)@(.*)#[0-9a-f]{8}$/;

export const STARTED_AT = performance.timeOrigin;

/** A worker's answer to whether its bucket holds an object. */
export interface ProbeAnswer {
  found: boolean;
  /** When its process started. */
  startedAt: number;
}

/** It is the worker's identity in Temporal too. In a container that was started again, the pid is the same. */
export function newWorkerID(): string {
  return `${process.pid}@${hostname()}#${randomUUID().slice(0, 8)}`;
}

/** Undefined for a poller that is no worker of Tamp's. */
export function processOf(workerID: string): { pid: number; host: string } | undefined {
  const [, pid, host] = WORKER_ID.exec(workerID) ?? [];
  return pid ? { pid: Number(pid), host } : undefined;
}

/** The lease of an earlier release names only its process. */
export function isLeaseOf(lease: Owner, workerID: string): boolean {
  const process = processOf(workerID);
  return lease.worker ? lease.worker === workerID : lease.pid === process?.pid && lease.host === process.host;
}

export async function lookFor(store: ObjectStore, key: string): Promise<ProbeAnswer> {
  return { found: (await store.head(key)) !== undefined, startedAt: STARTED_AT };
}

/** Whom the worker check should ask. Never without this worker, which is all that we know if the server lists none. */
export async function listWorkers(client: Client, controlQueue: string, ownID: string): Promise<string[]> {
  const pollers = await listPollers(client, controlQueue).catch((error: unknown) => {
    logger.debug(`Could not list the workers: ${messageOf(error)}`);
    return [];
  });
  return [...new Set([ownID, ...pollers.filter((identity) => WORKER_ID.test(identity))])];
}

/** Asks about the control queue: a worker whose threads are all busy does not poll the merge queue. */
export async function listPollers(client: Client, controlQueue: string): Promise<string[]> {
  const { pollers } = await client.workflowService.describeTaskQueue({
    namespace: client.options.namespace,
    taskQueue: { name: controlQueue },
    taskQueueType: ACTIVITY_TASK_QUEUE,
  });
  const seen = pollers.map(({ identity, lastAccessTime }) => ({ identity, at: Number(lastAccessTime?.seconds ?? 0) }));
  // Measured from the newest poll, because the server's clock need not agree with ours.
  const newest = Math.max(...seen.map(({ at }) => at));
  return seen.filter(({ at }) => at >= newest - POLLER_LIFETIME_SECONDS).map(({ identity }) => identity ?? '');
}

export async function findEndedWorkflows(client: Client, workflowIds: string[]): Promise<string[]> {
  const hasEnded = async (workflowId: string): Promise<boolean> => {
    try {
      return (await client.workflow.getHandle(workflowId).describe()).status.name !== 'RUNNING';
    } catch (error) {
      if (error instanceof WorkflowNotFoundError) return true;
      throw error;
    }
  };
  const ended = await pMap(workflowIds, hasEnded, { concurrency: 8 });
  return workflowIds.filter((_, position) => ended[position]);
}
