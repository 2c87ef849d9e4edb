import { DAY } from '../../config/units.js';
import { describePeriod } from '../block-times.js';
import { Batch, type BatchLimits } from './batches.js';
import { type Candidate, describeBlocks, mergeKeyOf, type Selection, type SelectionContext } from './strategy.js';

/** Windows newer than this are still being written to, so there only blocks of one level are merged. */
export const ACTIVE_PERIOD = DAY;

interface Entry extends Candidate {
  window: number;
  active: boolean;
  /** Tempo orders these two as text, so that 10 comes before 2. */
  level: string;
  replication: string;
}

/**
 * Tempo's time-window selector. Tempo joins only neighbours in its order, so blocks of two layouts that
 * alternate there are never merged. Here each layout forms its own runs, and the jobs keep Tempo's order.
 */
export function selectByTimeWindow(candidates: readonly Candidate[], context: SelectionContext): Selection[] {
  const { limits, windowMs, isOverAge, now } = context;
  const boundary = Math.floor((now - ACTIVE_PERIOD) / windowMs);

  const entries = candidates
    .map((candidate) => entryOf(candidate, windowMs, boundary))
    // The boundary window is changing from one set of rules to the other.
    .filter((entry) => entry.window !== boundary)
    .sort((a, b) => compareGroups(a, b) || compareWithinGroup(a, b));

  return formRuns(entries, limits)
    .filter((run) => run.length >= 2 && (run.length >= limits.minInputBlocks || run.some(isOverAge)))
    .map((run) => ({ inputs: run, explain: () => explain(run, windowMs) }));
}

function entryOf({ meta, family, startsAt, endsAt }: Candidate, windowMs: number, boundary: number): Entry {
  const window = Math.floor(endsAt / windowMs);
  return {
    meta,
    family,
    startsAt,
    endsAt,
    window,
    active: window > boundary,
    level: String(meta.compactionLevel),
    replication: String(meta.replicationFactor),
  };
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

function compareGroups(a: Entry, b: Entry): number {
  if (a.active !== b.active) return a.active ? -1 : 1;
  const byLevel = a.active ? compareText(a.level, b.level) : 0;
  return byLevel || b.window - a.window || compareText(a.replication, b.replication);
}

function compareWithinGroup(a: Entry, b: Entry): number {
  return (
    compareText(a.level, b.level) ||
    a.meta.totalObjects - b.meta.totalObjects ||
    compareText(a.meta.format, b.meta.format)
  );
}

/** Cuts sorted entries into runs, which come in the order of their first blocks. */
function formRuns(sorted: Entry[], limits: BatchLimits): Entry[][] {
  const runs: Entry[][] = [];
  const lastRunOfFamily = new Map<string, Batch<Entry>>();
  for (const entry of sorted) {
    const family = mergeKeyOf(entry);
    let run = lastRunOfFamily.get(family);
    if (!run || compareGroups(run.blocks[0], entry) !== 0 || !run.hasRoomFor(entry)) {
      run = new Batch<Entry>(limits);
      runs.push(run.blocks);
      lastRunOfFamily.set(family, run);
    }
    run.add(entry);
  }
  return runs;
}

function explain(entries: Entry[], windowMs: number): string {
  const { active, level, window } = entries[0];
  const place = describePeriod('window', window, windowMs);
  return active
    ? `${describeBlocks(entries)} of level ${level} end in ${place}`
    : `${describeBlocks(entries)} end in ${place}, which is over a day old`;
}
