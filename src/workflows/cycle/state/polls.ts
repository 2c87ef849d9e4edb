import type { BucketTotals, Pacing } from '../../../activities/types.js';
import { emptyBucketTotals } from './run-totals.js';

/** A poll of the whole bucket, which may span several runs of the cycle. */
export interface PollProgress {
  startedAt: number;
  /** The `tamp run`s that it can speak for, because they started before it. */
  runIDs: string[];
  /** Under `run_interval`, only some polls take on new work. */
  admitsWork: boolean;
  census: BucketTotals;
  /** Set once it was interrupted. The tenants up to `after`, in name order, are done but for `skipped`. */
  left?: { after: string; skipped: string[] };
}

export interface CarriedPolls {
  poll?: PollProgress;
  /** A job has ended since the latest poll began. */
  endedSincePoll: boolean;
  nextPollAt: number;
  nextRunAt: number;
}

/** When the bucket is polled, and how far the present poll has come. */
export class Polls {
  private readonly state: CarriedPolls;

  constructor({ poll, endedSincePoll = false, nextPollAt = 0, nextRunAt = 0 }: Partial<CarriedPolls> = {}) {
    this.state = { poll, endedSincePoll, nextPollAt, nextRunAt };
  }

  carry(): CarriedPolls {
    return this.state;
  }

  get current(): PollProgress | undefined {
    return this.state.poll;
  }

  get nextAt(): number {
    return this.state.nextPollAt;
  }

  trigger(): void {
    this.state.nextPollAt = this.state.nextRunAt = 0;
  }

  jobEnded(): void {
    this.state.endedSincePoll = true;
  }

  started(now: number, runIDs: string[]): PollProgress {
    const poll = { startedAt: now, runIDs, admitsWork: now >= this.state.nextRunAt, census: emptyBucketTotals() };
    Object.assign(this.state, { poll, endedSincePoll: false, nextPollAt: Number.MAX_SAFE_INTEGER });
    return poll;
  }

  /** Those of the bucket's tenants that the present poll has yet to list. */
  stillDue(tenants: string[]): string[] {
    const { after = '', skipped = [] } = this.state.poll!.left ?? {};
    return tenants.filter((tenant) => tenant > after || skipped.includes(tenant));
  }

  /** The next run of the cycle lists what is `left` of the tenants that were `due`. */
  interrupted(due: string[], left: ReadonlySet<string>): void {
    const poll = this.state.poll!;
    const after = poll.left?.after ?? '';
    const lastDone = due.findLast((tenant) => tenant > after && !left.has(tenant)) ?? after;
    poll.left = { after: lastDone, skipped: [...left].filter((tenant) => tenant <= lastDone) };
  }

  /** The poll `isOutdated` if a job has ended, or another poll was asked for, since it began. */
  ended({ pollIntervalMs, runIntervalMs }: Pacing, wasListed: boolean): PollProgress & { isOutdated: boolean } {
    const { state } = this;
    const poll = state.poll!;
    const { startedAt } = poll;
    state.poll = undefined;
    const wasAskedAgain = state.nextPollAt === 0;
    if (!wasAskedAgain) {
      if (poll.admitsWork && wasListed) state.nextRunAt = runIntervalMs > 0 ? startedAt + runIntervalMs : 0;
      state.nextPollAt = Math.min(startedAt + pollIntervalMs, state.nextRunAt > startedAt ? state.nextRunAt : Infinity);
    }
    return { ...poll, isOutdated: wasAskedAgain || state.endedSincePoll };
  }
}
