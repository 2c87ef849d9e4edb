import { setTimeout as sleep } from 'node:timers/promises';

/** Timers fire late. Making up this much keeps a high rate true, and allows no burst after a pause. */
const CATCH_UP_MS = 20;

/** Lets requests start evenly spaced, in the order in which they asked. */
export class RateLimit {
  private queue: Promise<void> = Promise.resolve();
  private nextStart = 0;

  /** Zero means no limit. */
  constructor(private readonly perSecond: number) {}

  /** A request that was cancelled while it waited uses no turn. */
  waitForTurn(cancelled?: AbortSignal): Promise<void> {
    if (this.perSecond > 0) this.queue = this.queue.then(() => (cancelled?.aborted ? undefined : this.takeTurn()));
    return this.queue;
  }

  private async takeTurn(): Promise<void> {
    const waitMs = this.nextStart - performance.now();
    if (waitMs > 0) await sleep(Math.ceil(waitMs));
    this.nextStart = Math.max(this.nextStart, performance.now() - CATCH_UP_MS) + 1000 / this.perSecond;
  }
}
