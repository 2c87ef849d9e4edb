// A request names only a tenant, and destroys for good. So whoever asks for one leaves a ticket in the bucket that
// is meant, and no step of it runs on a worker that cannot see the ticket.

import { createHash, randomUUID } from 'node:crypto';
import type { Info } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { PROBE_PREFIX } from '../../commit/layout.js';
import type { ObjectStore } from '../../storage/object-store.js';

const REQUEST_TYPES = ['redactTraces', 'restoreBlock', 'restoreBlocks', 'purgeTenant'] as const;
export type RequestType = (typeof REQUEST_TYPES)[number];

/** Ends a workflow whose only worker was a command that has been killed. */
export const REQUEST_TIMEOUT = '7 days';

export function isOnRequest(workflowType: string | undefined): boolean {
  return REQUEST_TYPES.some((type) => type === workflowType);
}

/** It is named as a probe, so that one which is left behind is swept after a day. */
export function ticketKey(workflowId: string): string {
  return `${PROBE_PREFIX}errand-${createHash('sha256').update(workflowId).digest('hex').slice(0, 32)}`;
}

export async function writeTicket(store: ObjectStore, workflowId: string): Promise<void> {
  await store.put(ticketKey(workflowId), new TextEncoder().encode(workflowId));
}

/** Passes any activity that is not done on an operator's request. */
export async function requireTicket(store: ObjectStore, { workflowType, workflowExecution }: Info): Promise<void> {
  if (!isOnRequest(workflowType)) return;
  const { workflowId } = workflowExecution!;
  if (await store.head(ticketKey(workflowId))) return;
  throw ApplicationFailure.nonRetryable(
    `${workflowId} was not asked of the bucket that this worker sees at ${store.url}. Give the command again.`,
  );
}

/** A restore's id names its job in the bucket, which an earlier try may have decided with another output. */
export function forAnotherTry(workflowType: string, args: unknown[]): unknown[] {
  return workflowType.startsWith('restore') ? [{ ...(args[0] as object), id: randomUUID() }, ...args.slice(1)] : args;
}
