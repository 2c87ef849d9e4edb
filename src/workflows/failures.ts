import { ActivityFailure, ApplicationFailure, ChildWorkflowFailure, TemporalFailure } from '@temporalio/workflow';
import type { JobOutcome, PermanentFailure } from '../activities/types.js';
import { printable } from '../support/printable.js';

const MAX_MESSAGE_LENGTH = 500;

/** Temporal wraps what an activity threw in a failure that says only "Activity task failed". */
function causeOf(error: unknown): unknown {
  return error instanceof ActivityFailure || error instanceof ChildWorkflowFailure ? causeOf(error.cause) : error;
}

/** Anything else is a bug in workflow code. It is thrown again, so that the task fails and a fix can resume it. */
export function describeFailure(error: unknown): string {
  const cause = causeOf(error);
  if (!(cause instanceof TemporalFailure)) throw error;
  return printable(cause.message.slice(0, MAX_MESSAGE_LENGTH));
}

export function failedOutcome(error: unknown): JobOutcome {
  const cause = causeOf(error);
  const isBadBlock = cause instanceof ApplicationFailure && cause.type === ('BadBlock' satisfies PermanentFailure);
  const badBlock = isBadBlock ? (cause.details?.[0] as string) : undefined;
  return { status: 'failed', message: describeFailure(error), badBlock };
}
