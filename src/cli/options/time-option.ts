import { InvalidArgumentError } from 'commander';
import { parseLongDuration } from '../../config/units.js';
import { parseNow } from '../commands/plan.js';

export const TIME_HELP = 'a time such as 2026-09-22T08:00:00Z, or an age such as 2h';

/** Unix milliseconds. */
export function parseTimeOrAge(text: string): number {
  const ageMs = parseLongDuration(text);
  if (ageMs) return Date.now() - ageMs;
  try {
    return parseNow(text);
  } catch {
    throw new InvalidArgumentError(`Write ${TIME_HELP}. A date and Unix seconds work too.`);
  }
}
