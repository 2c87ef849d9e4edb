import { type Client, QueryRejectedError, WorkflowNotFoundError } from '@temporalio/client';
import { requireStorage, type Settings } from '../../config/settings.js';
import { messageOf } from '../../support/errors.js';
import type { FailedJob } from '../../workflows/cycle/state/failed-jobs.js';
import { releaseJobsSignal, triggerSignal } from '../../workflows/messages.js';
import { reachTemporal } from '../temporal/reach-temporal.js';
import { readFailedJobs, readStatus } from './cycle-client.js';
import { findCycleToVisit } from './find-cycle.js';

export interface CycleControl {
  failedJobs(): Promise<FailedJob[]>;
  release(jobIDs: string[]): Promise<void>;
  /** Resolves once a worker has shown that it is there to act on the signal. */
  trigger(): Promise<void>;
}

/** For a command that talks to a running cycle, and starts neither a worker nor a server. */
export async function withCycle(
  settings: Settings,
  dataDir: string | undefined,
  use: (cycle: CycleControl) => Promise<void>,
): Promise<void> {
  const storage = requireStorage(settings);
  const { client, close } = await reachTemporal(storage, { dataDir, mayStartServer: false });
  try {
    await use(controlOf(client, await findCycleToVisit(client, settings)));
  } finally {
    await close();
  }
}

function controlOf(client: Client, cycleId: string): CycleControl {
  const explain = (error: unknown): never => {
    const isAbsent = error instanceof WorkflowNotFoundError || error instanceof QueryRejectedError;
    const cause = isAbsent ? 'is not running' : `does not answer (${messageOf(error)})`;
    throw new Error(`The cycle ${cycleId} ${cause}. Start \`tamp run\` with the same settings.`, { cause: error });
  };
  return {
    failedJobs: () => readFailedJobs(client, cycleId).catch(explain),
    release: (jobIDs) => client.workflow.getHandle(cycleId).signal(releaseJobsSignal, jobIDs).catch(explain),
    async trigger() {
      await client.workflow.getHandle(cycleId).signal(triggerSignal).catch(explain);
      await readStatus(client, cycleId).catch(explain);
    },
  };
}
