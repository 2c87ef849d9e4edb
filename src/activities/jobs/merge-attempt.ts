import { Context } from '@temporalio/activity';
import type { Control } from '../../commit/compactor.js';
import type { MergeHeartbeat } from '../types.js';

/** A merge that reports no progress for this long stops its heartbeat, and so gives the job to another attempt. */
const STALL_MS = 10 * 60_000;

/** One attempt at a merge. Its heartbeats tell the next attempt what it has written, and whom it blames. */
export class MergeAttempt implements Control {
  readonly number: number;
  readonly signal: AbortSignal;
  private readonly context = Context.current();
  private readonly earlier: Pick<MergeHeartbeat, 'outputs' | 'suspects'>;
  private readonly suspects: string[];
  /** Waiting for a thread is no stall. */
  private progress = { done: 0, at: Infinity };

  constructor(
    /** New for each attempt, so that a stalled one cannot write into its successor's blocks. */
    readonly outputs: string[],
    private readonly watch: (done: number) => void,
  ) {
    const { info, cancellationSignal } = this.context;
    [this.number, this.signal] = [info.attempt, cancellationSignal];
    this.earlier = { outputs: [], suspects: [], ...(info.heartbeatDetails as MergeHeartbeat | undefined) };
    this.suspects = [...this.earlier.suspects];
    // At once, so that the next attempt knows these ids even if the worker dies early.
    this.beat();
  }

  get earlierOutputs(): string[] {
    return this.earlier.outputs;
  }

  readonly onProgress = (done: number): void => {
    this.progress = { done, at: Date.now() };
    this.watch(done);
  };

  readonly beat = (): void => {
    const { progress, suspects } = this;
    const outputs = [...this.earlier.outputs, ...this.outputs];
    const details: MergeHeartbeat = { outputs, suspects, percent: Math.floor(progress.done * 100) };
    if (Date.now() - progress.at < STALL_MS) this.context.heartbeat(details);
  };

  /** Whether an earlier attempt has blamed this input too. If not, the next one will know that this one did. */
  blamesAgain(blockID: string): boolean {
    if (this.earlier.suspects.includes(blockID)) return true;
    this.suspects.push(blockID);
    this.beat();
    return false;
  }
}
