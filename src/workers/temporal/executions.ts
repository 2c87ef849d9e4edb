// Looking at workflows and ending them from outside. Nothing here needs a worker, and Temporal Cloud bills no look.

import { type Client, type WorkflowExecutionDescription, WorkflowNotFoundError } from '@temporalio/client';
import { arrayFromPayloads, defaultPayloadConverter } from '@temporalio/common';
import type { History } from '@temporalio/common/lib/proto-utils.js';

export type Execution = WorkflowExecutionDescription;
export type HistoryEvent = NonNullable<History['events']>[number];
export interface RunID {
  workflowId: string;
  runId?: string;
}

const REQUEST_TIMEOUT_MS = 10_000;
const EVENTS_PER_PAGE = 100;

export function promptly<Result>(client: Client, request: () => Promise<Result>): Promise<Result> {
  return client.withDeadline(Date.now() + REQUEST_TIMEOUT_MS, request);
}

export function describeRun(client: Client, { workflowId, runId }: RunID): Promise<Execution | undefined> {
  return promptly(client, () => client.workflow.getHandle(workflowId, runId).describe()).catch(unlessNotFound);
}

export function isRunning(execution: Execution | undefined): boolean {
  return execution?.status.name === 'RUNNING';
}

/** It stays the same when a workflow continues as new. */
export function firstRunOf({ raw, runId }: Execution): string {
  return raw.workflowExecutionInfo?.firstRunId || runId;
}

/** False if that run had already ended. So of several processes only one succeeds, and none ends a successor. */
export function endRun(client: Client, { workflowId, runId }: Required<RunID>, reason: string): Promise<boolean> {
  return succeeds(promptly(client, () => client.workflow.getHandle(workflowId, runId).terminate(reason)));
}

/** The same for a workflow that may have continued as new since it was described. */
export function endChain(client: Client, execution: Execution, reason: string): Promise<boolean> {
  const handle = client.workflow.getHandle(execution.workflowId, undefined, {
    firstExecutionRunId: firstRunOf(execution),
  });
  return succeeds(promptly(client, () => handle.terminate(reason)));
}

export async function* newestEventsFirst(client: Client, { workflowId, runId }: RunID): AsyncIterable<HistoryEvent> {
  const request = { namespace: client.options.namespace, execution: { workflowId, runId } };
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await promptly(client, () =>
      client.workflowService.getWorkflowExecutionHistoryReverse({
        ...request,
        maximumPageSize: EVENTS_PER_PAGE,
        nextPageToken,
      }),
    );
    yield* page.history?.events ?? [];
    ({ nextPageToken } = page);
  } while (nextPageToken?.length);
}

export async function argumentsOf(client: Client, { workflowId, runId }: RunID): Promise<unknown[]> {
  const request = { namespace: client.options.namespace, execution: { workflowId, runId }, maximumPageSize: 1 };
  const { history } = await promptly(client, () => client.workflowService.getWorkflowExecutionHistory(request));
  const input = history?.events?.[0]?.workflowExecutionStartedEventAttributes?.input;
  return arrayFromPayloads(defaultPayloadConverter, input?.payloads);
}

export interface Listed extends Required<RunID> {
  type: string;
  taskQueue: string;
}

/** The listing lags by a few seconds. `filter` is in Temporal's query language. */
export function listRunning(client: Client, filter: string): Promise<Listed[]> {
  return client.withDeadline(Date.now() + 6 * REQUEST_TIMEOUT_MS, async () => {
    const listed: Listed[] = [];
    const query = `ExecutionStatus = 'Running' AND ${filter}`;
    for await (const { workflowId, runId, type, taskQueue } of client.workflow.list({ query })) {
      listed.push({ workflowId, runId, type, taskQueue });
    }
    return listed;
  });
}

export function isOneOf(field: string, values: string[]): string {
  return `${field} IN (${values.map((value) => JSON.stringify(value)).join(', ')})`;
}

export async function succeeds(request: Promise<unknown>): Promise<boolean> {
  return (await request.then(() => true, unlessNotFound)) ?? false;
}

function unlessNotFound(error: unknown): undefined {
  if (!(error instanceof WorkflowNotFoundError)) throw error;
  return undefined;
}
