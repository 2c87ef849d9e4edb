import type { Bucket } from '../commit/bucket.js';
import type { Merger } from '../tempo/merge/types.js';
import type { Errand, RunErrand } from '../workers/on-request/run-on-request.js';
import type { ErrandFlags } from './terminal/confirm.js';
import { type ProgressBar, startProgressBar } from './terminal/progress-bar.js';
import { onStopSignals } from './terminal/stop-signals.js';

/** Gives `use` the merge threads, which a preview needs as much as the work itself. */
export async function withMerger<Result>(
  { settings }: Bucket,
  use: (merger: Merger) => Promise<Result>,
): Promise<Result> {
  const merger = (await import('../workers/threads/merge-pool.js')).startMerger(settings.merge);
  try {
    return await use(merger);
  } finally {
    await merger.close();
  }
}

/** A first signal cancels the work, which then cleans up after itself. */
export async function runErrands<Result>(
  { store, settings }: Bucket,
  merger: Merger,
  { dataDir }: ErrandFlags,
  use: (run: RunErrand, stop: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const { withErrands } = await import('../workers/on-request/run-on-request.js');
  const stop = onStopSignals();
  return withErrands({ store, settings, merger, dataDir, stop }, (run) => use(run, stop));
}

export async function withProgressBar<Result>(run: RunErrand, unit: string, errand: Errand): Promise<Result> {
  let bar: ProgressBar | undefined;
  try {
    return await run<Result>({
      ...errand,
      onProgress({ done, total }) {
        if (total > 0) (bar ??= startProgressBar(errand.summary)).update(done / total, `${done} of ${total} ${unit}`);
      },
    });
  } finally {
    bar?.stop();
  }
}
