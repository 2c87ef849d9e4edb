import { describe, expect, it } from 'vitest';
import type { HistoryEvent } from '../../../src/workers/temporal/executions.js';
import { isHopeless, streakOf } from '../../../src/workers/watchdog/failing-tasks.js';

const completed = { workflowTaskCompletedEventAttributes: {} };
const failed = { workflowTaskFailedEventAttributes: { cause: 24, failure: { message: 'Nondeterminism' } } };
const overtaken = { workflowTaskFailedEventAttributes: { cause: 1 } };
const timedOut = { workflowTaskTimedOutEventAttributes: { timeoutType: 1 } };
const notTaken = { workflowTaskTimedOutEventAttributes: { timeoutType: 2 } };

describe('a streak of failing tasks', () => {
  it.each<[string, HistoryEvent[], number, boolean]>([
    ['no worker polls', Array(9).fill(notTaken), 1, false],
    ['signals keep arriving as it closes', Array(9).fill(overtaken), 1, false],
    ['a frozen worker swallows five attempts', [timedOut], 6, false],
    ['six attempts time out', [timedOut], 7, true],
    ['two attempts fail', [failed], 3, false],
    ['three attempts fail', [failed], 4, true],
    ['three fail, and signals set the attempt back', [failed, failed, failed], 1, true],
  ])('when %s', (_, events, pendingAttempt, expected) => {
    const streak = streakOf([...events, completed], pendingAttempt);
    expect(streak !== undefined && isHopeless(streak)).toBe(expected);
  });
});
