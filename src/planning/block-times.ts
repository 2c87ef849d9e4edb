import type { Meta } from '../commit/meta.js';
import { formatDuration } from '../config/units.js';
import type { BlockNotice } from './types.js';

/** What Go writes for a time that was never set. */
const UNSET_TIME = Date.parse('0001-01-01T00:00:00Z');

export interface DatedBlock {
  meta: Meta;
  startsAt: number;
  /** The time that retention counts from. Infinite when the meta gives none. */
  endsAt: number;
  /** Set when the range cannot be trusted. Such a block is not merged: the output would inherit the bad time. */
  notice?: BlockNotice;
}

export function dateBlock(meta: Meta): DatedBlock {
  const { blockID, startTime, endTime } = meta;
  const [start, end] = [Date.parse(startTime), Date.parse(endTime)];
  if (start > end) {
    const message = `ends (${endTime}) before it starts (${startTime}), so it is not merged and expires by its start`;
    return { meta, startsAt: start, endsAt: start, notice: { blockID, problem: 'inverted-time-range', message } };
  }
  if (Number.isNaN(end) || end <= UNSET_TIME) {
    const message = 'has no end time, so it is neither merged nor expired';
    return { meta, startsAt: start, endsAt: Infinity, notice: { blockID, problem: 'no-end-time', message } };
  }
  return { meta, startsAt: start, endsAt: end };
}

/** Such as "the 2h range from 2026-09-21T08:00:00Z". Periods are numbered from the Unix epoch. */
export function describePeriod(noun: string, number: number, lengthMs: number): string {
  return `the ${formatDuration(lengthMs)} ${noun} from ${new Date(number * lengthMs).toISOString().replace('.000', '')}`;
}
