import type { Client } from '@temporalio/client';
import { type Execution, type HistoryEvent, newestEventsFirst } from '../temporal/executions.js';

/** Of Temporal's TimeoutType. A task that no worker took ends in another way, or never. */
const START_TO_CLOSE = 1;
/** Of Temporal's WorkflowTaskFailedCause: a signal came in between, or the server itself took the task back. */
const HARMLESS_CAUSES = [1, 13, 17, 18, 20];
/** A frozen worker's open polls swallow tasks for a minute, which is five attempts at most. The sixth ends at 95 s. */
const MAX_ATTEMPTS = { afterError: 3, afterTimeouts: 6 };
const MAX_EVENTS_READ = 2000;
const MAX_ERROR_LENGTH = 500;

/** The tasks of a workflow that a worker took and did not complete, since the last that one did. */
export interface Streak {
  /** The event id of that last one. */
  after: string;
  attempts: number;
  /** Absent if they only timed out. */
  error?: string;
}

/** The attempt number alone will not do: a signal sets it back. Nor will the history: it omits a repeated failure. */
export async function readStreak(client: Client, execution: Execution): Promise<Streak | undefined> {
  const pending = execution.raw.pendingWorkflowTask;
  if (!pending) return undefined;
  const events: HistoryEvent[] = [];
  for await (const event of newestEventsFirst(client, execution)) {
    if (events.push(event) >= MAX_EVENTS_READ || event.workflowTaskCompletedEventAttributes) break;
  }
  return streakOf(events, pending.attempt ?? 1);
}

/** `events` are the newest first, back to the last completed task. */
export function streakOf(events: HistoryEvent[], pendingAttempt: number): Streak | undefined {
  const failed = events
    .flatMap((event) => event.workflowTaskFailedEventAttributes ?? [])
    .filter(({ cause }) => !HARMLESS_CAUSES.includes(cause ?? 0));
  const timedOut = events.filter((event) => event.workflowTaskTimedOutEventAttributes?.timeoutType === START_TO_CLOSE);
  const recorded = failed.length + timedOut.length;
  if (recorded === 0) return undefined;
  const completed = events.find((event) => event.workflowTaskCompletedEventAttributes);
  const error = failed.length > 0 ? failed[0].failure?.message || 'no reason given' : undefined;
  return {
    after: String(completed?.eventId ?? 0),
    attempts: recorded + Math.max(0, pendingAttempt - 2),
    error: error?.slice(0, MAX_ERROR_LENGTH),
  };
}

export function isHopeless({ attempts, error }: Streak): boolean {
  return attempts >= (error ? MAX_ATTEMPTS.afterError : MAX_ATTEMPTS.afterTimeouts);
}
