import { CancellationScope, condition, isCancellation, sleep, workflowInfo } from '@temporalio/workflow';
import type { Deadline } from './next-action.js';

/** Resolves in the next workflow task, once its signals have been handled and its results have been awaited. */
export async function nextWorkflowTask(): Promise<void> {
  const { historyLength } = workflowInfo();
  await condition(() => workflowInfo().historyLength > historyLength);
  // The SDK tests a condition at once, and then not until every promise that can settle has done so.
  let tests = 0;
  await condition(() => ++tests > 1);
}

/** The cycle's only timer. Nothing awaits it: its purpose is the workflow task that it causes. */
export class Alarm {
  private pending?: { at: number; scope: CancellationScope };

  set({ at, of }: Deadline, { mayRingEarly }: { mayRingEarly: boolean }): void {
    const { pending } = this;
    if (pending && (pending.at === at || (pending.at < at && mayRingEarly))) return;
    pending?.scope.cancel();
    const scope = new CancellationScope();
    this.pending = { at, scope };
    scope
      .run(() => sleep(at - Date.now(), { summary: of }))
      .then(
        () => (this.pending = undefined),
        (error: unknown) => {
          if (!isCancellation(error)) throw error;
        },
      );
  }
}
