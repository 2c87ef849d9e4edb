import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../support/errors.js';
import { logger } from '../support/logger.js';

export interface Repeating {
  /** Resolves when the turn that is under way has ended. */
  stop(): Promise<void>;
}

/** Takes a turn now, and another `restMs` after each. A new error is logged, after the words of `failure`. */
export function repeat(restMs: number, failure: string, turn: (stopped: AbortSignal) => Promise<unknown>): Repeating {
  const stopping = new AbortController();
  const { signal } = stopping;
  const run = async (): Promise<void> => {
    let earlier: string | undefined;
    do {
      const problem = await turn(signal).then(() => undefined, messageOf);
      if (problem && problem !== earlier && !signal.aborted) logger.warn(`${failure}: ${problem}`);
      earlier = problem;
    } while (await sleep(restMs, true, { signal }).catch(() => false));
  };
  const running = run();
  return {
    stop() {
      stopping.abort();
      return running;
    },
  };
}
