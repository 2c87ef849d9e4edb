import { messageOf } from '../../support/errors.js';
import { inParallel } from '../concurrency.js';
import type { Problem } from './blocklist.js';

export interface Repair {
  key: string;
  /** May resolve to something that an operator should hear of. */
  run: () => Promise<Problem | void>;
}

/** A repair that fails is reported, and is tried again at the next poll. */
export async function runRepairs(repairs: Repair[]): Promise<Problem[]> {
  const problems = await inParallel(repairs, async ({ key, run }): Promise<Problem | Problem[]> => {
    try {
      return (await run()) ?? [];
    } catch (error) {
      return { kind: 'unfinished-work', key, message: messageOf(error) };
    }
  });
  return problems.flat();
}
