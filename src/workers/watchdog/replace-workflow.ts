import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, TerminatedFailure, WorkflowFailedError } from '@temporalio/client';
import { logger } from '../../support/logger.js';
import { metrics } from '../../support/metrics.js';
import { jobEndedSignal } from '../../workflows/messages.js';
import { REQUEST_TIMEOUT, forAnotherTry, isOnRequest } from '../on-request/ticket.js';
import {
  argumentsOf,
  describeRun,
  endRun,
  type Execution,
  firstRunOf,
  newestEventsFirst,
  type RunID,
  succeeds,
} from '../temporal/executions.js';

/** The reason in the history begins with one of these. */
const [REPLACED, GIVEN_UP] = ['Replaced', 'Gave up on'];
/** Of a workflow that starts again from the same input, which may be the very cause. */
const MAX_REPLACEMENTS = 2;
const SUCCESSOR_PATIENCE_MS = 20_000;
/** Who ends a workflow that has passed one of Temporal's limits. */
const SERVER_IDENTITY = 'history-service';

/**
 * Ends a run whose tasks keep failing, and sees that its work goes on. False if another process came first.
 * The cycle is left for the caller to start.
 */
export async function replaceWorkflow(client: Client, execution: Execution, cause: string): Promise<boolean> {
  const { workflowId, type, taskQueue, memo } = execution;
  const startsAgain = isOnRequest(type) || type === 'consumePartition';
  const args = startsAgain ? await argumentsOf(client, execution) : [];
  const replacements = Number(memo?.replacements ?? 0) + 1;
  const isLast = replacements > MAX_REPLACEMENTS;
  const message = `${isLast ? GIVEN_UP : REPLACED} ${workflowId}, whose tasks kept failing: ${cause}`;
  if (!(await endRun(client, execution, message))) return false;
  logger.error({ workflow: workflowId, run: execution.runId, type }, message);
  metrics.workflowsReplaced.inc({ type });

  const parent = execution.parentExecution?.workflowId;
  if (parent) {
    // As a failure, so that the cycle waits longer each time before it plans the blocks again.
    const report = { jobID: workflowId.split('/').at(-1)!, outcome: { status: 'failed', message } as const };
    await succeeds(client.workflow.getHandle(parent).signal(jobEndedSignal, report));
  } else if (startsAgain && !isLast) {
    await client.workflow.start(type, {
      workflowId,
      taskQueue,
      args: forAnotherTry(type, args),
      memo: { replacements },
      workflowExecutionTimeout: isOnRequest(type) ? REQUEST_TIMEOUT : undefined,
      workflowIdConflictPolicy: 'USE_EXISTING',
    });
  }
  return true;
}

/** As opposed to by an operator, who would not want it back. */
export async function hasEndedByFault(client: Client, execution: Execution): Promise<boolean> {
  if (execution.status.name !== 'TERMINATED') return execution.status.name === 'FAILED';
  for await (const { workflowExecutionTerminatedEventAttributes: ending } of newestEventsFirst(client, execution)) {
    return ending?.identity === SERVER_IDENTITY || Boolean(ending?.reason?.startsWith(REPLACED));
  }
  return false;
}

/** The result of that run and its continuations, or else of what replaced them. */
export async function finalResultOf<Result>(client: Client, { workflowId, runId }: RunID): Promise<Result> {
  try {
    return await client.workflow.getHandle(workflowId, runId).result();
  } catch (error) {
    const isTerminated = error instanceof WorkflowFailedError && error.cause instanceof TerminatedFailure;
    const successor = isTerminated && (await successorOf(client, { workflowId, runId }, error.message));
    if (!successor) throw error;
    return finalResultOf(client, successor);
  }
}

async function successorOf(client: Client, ended: RunID, reason: string): Promise<RunID | undefined> {
  const run = reason.startsWith(REPLACED) ? await describeRun(client, ended) : undefined;
  for (const deadline = Date.now() + SUCCESSOR_PATIENCE_MS; run && Date.now() < deadline; await sleep(500)) {
    const latest = await describeRun(client, { workflowId: ended.workflowId });
    if (latest && firstRunOf(latest) !== firstRunOf(run)) return latest;
  }
  return undefined;
}
