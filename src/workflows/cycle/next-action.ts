import { nextStep, type Step } from './dispatch-rules.js';
import type { Sweep } from './state/listing-pass.js';
import type { Schedule } from './state/schedule.js';

/** A run whose history is long enough is `ending`, and begins no chore. One that is `full` starts no job either. */
export type RunPhase = 'open' | 'ending' | 'full';

export type Action =
  | { do: 'poll' }
  | { do: 'look' }
  /** Without a time, none is due. */
  | { do: 'time measurement'; at?: number }
  | { do: 'measure' }
  | { do: 'list batch'; sweep: Sweep; tenants: string[] }
  | { do: 'end sweep'; sweep: Sweep }
  | { do: 'call the roll' }
  | { do: 'ask workers'; workers: string[] }
  | Exclude<Step, { do: 'wait' }>;

export interface Deadline {
  at: number;
  /** For the timer's summary. */
  of: string;
}

/** Until something happens, or until the deadline. */
type Wait = { do: 'wait'; deadline?: Deadline };
export type Decision = Action | Wait | { do: 'continue as new' };
type Rule = (schedule: Schedule, now: number, phase: RunPhase) => Decision | undefined;

/** The first rule that has something to do wins. */
const RULES: Rule[] = [goOnWithChores, poll, look, measure, callTheRoll, listOrDispatch, continueAsNew];

/** The one thing that the cycle does next. It changes nothing, and depends on nothing but its arguments. */
export function decide(schedule: Schedule, now: number, phase: RunPhase): Decision {
  let earliest: Deadline | undefined;
  for (const rule of RULES) {
    const decision = rule(schedule, now, phase);
    if (decision && decision.do !== 'wait') return decision;
    if (decision?.deadline && decision.deadline.at < (earliest?.at ?? Infinity)) earliest = decision.deadline;
  }
  return { do: 'wait', deadline: earliest };
}

function when(at: number, of: string, now: number, action: Action): Action | Wait {
  return now >= at ? action : { do: 'wait', deadline: { at, of } };
}

function goOnWithChores({ chores }: Schedule, _: number, phase: RunPhase): Decision | undefined {
  const sweep = chores.sweeps.find((each) => each.isOver(phase !== 'open'));
  if (sweep) return { do: 'end sweep', sweep };
  return chores.workersToAsk && { do: 'ask workers', workers: chores.workersToAsk };
}

/** Every `blocklist_poll`. While there is no work and no leveled tenant, nothing else needs the timer. */
function poll(schedule: Schedule, now: number, phase: RunPhase): Decision | undefined {
  if (phase !== 'open' || schedule.chores.isUnderWay('poll')) return undefined;
  return when(schedule.isPollDue(now) ? now : schedule.polls.nextAt, 'next poll', now, { do: 'poll' });
}

/** Every `leveled.poll_interval`, if any tenant may have that strategy. */
function look({ chores, pacing }: Schedule, now: number, phase: RunPhase): Decision | undefined {
  if (phase !== 'open' || chores.isUnderWay('look') || pacing.lookIntervalMs === 0) return undefined;
  return when(chores.due.nextLookAt, 'next look for new blocks', now, { do: 'look' });
}

/** Every `measure_interval` while there is work, or an index that lags. */
function measure(schedule: Schedule, now: number, phase: RunPhase): Decision | undefined {
  const { chores, pacing, staleIndexes } = schedule;
  if (phase !== 'open' || chores.isUnderWay('measure')) return undefined;
  const at = chores.due.nextMeasureAt;
  if (schedule.isIdle && staleIndexes.size === 0) return at === undefined ? undefined : { do: 'time measurement' };
  if (at === undefined) return { do: 'time measurement', at: now + pacing.measureIntervalMs };
  return when(at, 'next measurement', now, { do: 'measure' });
}

/** A worker says when it comes and goes. While there is work, a roll call finds those that could not say. */
function callTheRoll({ chores, isIdle }: Schedule, now: number, phase: RunPhase): Decision | undefined {
  if (phase !== 'open' || chores.isUnderWay('roll call') || isIdle) return undefined;
  return when(chores.due.nextCountAt, 'next roll call', now, { do: 'call the roll' });
}

/**
 * Jobs go on starting while the run winds down, so that no slot idles behind a long listing. A tenant has one listing
 * at a time, and its plans and sweeps take turns, so that a busy tenant gets both its jobs and its index.
 */
function listOrDispatch(schedule: Schedule, now: number, phase: RunPhase): Decision | undefined {
  const mayDispatch = phase === 'open' || (phase === 'ending' && schedule.chores.holdUpRun);
  const step: Step = mayDispatch ? nextStep(schedule, now) : { do: 'wait' };
  if (step.do === 'wait') {
    const deadline = step.until === undefined ? undefined : { at: step.until, of: 'next turn' };
    return nextBatch(schedule, phase) ?? { do: 'wait', deadline };
  }
  const hasHadItsTurn = step.do === 'plan' && schedule.tenants.get(step.tenant)?.wasPlannedLast;
  return (hasHadItsTurn ? nextBatch(schedule, phase) : undefined) ?? step;
}

function nextBatch({ chores, listing }: Schedule, phase: RunPhase): Action | undefined {
  for (const sweep of chores.sweeps) {
    const tenants = sweep.nextBatch((tenant) => !listing.has(tenant), phase !== 'open');
    if (tenants.length > 0) return { do: 'list batch', sweep, tenants };
  }
  return undefined;
}

/** A child whose start Temporal has not confirmed would be lost. */
function continueAsNew({ chores }: Schedule, _: number, phase: RunPhase): Decision | undefined {
  return phase === 'open' || chores.holdUpRun || chores.startingJobs.size > 0 ? undefined : { do: 'continue as new' };
}
