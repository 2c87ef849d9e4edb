import type { Client } from '@temporalio/client';
import { isLeaseOf, listPollers } from '../../activities/cluster.js';
import { readIdentity } from '../../commit/control/identity.js';
import { readLeases } from '../../commit/control/lease.js';
import { requireStorage, type Settings } from '../../config/settings.js';
import { openStore } from '../../storage/open-store.js';
import { type CycleNames, cycleIdOf, cycleNamesOf } from '../identity/bucket-name.js';
import { describeRun, type Execution, isRunning, promptly } from '../temporal/executions.js';

/** A reader cannot learn the store's time, so this allows for its own clock being off. */
const STALE_LEASE_MS = 5 * 60_000;

export interface FoundCycle {
  /** The id that the bucket's cycle has, or would have if it were started now. */
  id: string;
  /** The latest run under that id, if it is of this bucket's queue. */
  latest?: Execution;
  /** What runs under the usual id, when that is not the cycle. */
  occupant?: Execution;
}

/** The cycle has the usual id unless another bucket's cycle has that. Then it has the name of its queue. */
export async function findCycle(client: Client, { usualId, queue }: CycleNames): Promise<FoundCycle> {
  const [usual, own] = await Promise.all([usualId, queue].map((workflowId) => describeRun(client, { workflowId })));
  const occupant = isRunning(usual) ? usual : undefined;
  if (isRunning(own)) return { id: queue, latest: own, occupant };
  if (usual?.taskQueue === queue && (occupant || !own)) return { id: usualId, latest: usual };
  return occupant || own ? { id: queue, latest: own, occupant } : { id: usualId };
}

/** For a command that only reads or signals. It writes nothing, and throws if the cycle there is another bucket's. */
export async function findCycleToVisit(client: Client, settings: Settings): Promise<string> {
  const storage = requireStorage(settings);
  const store = await openStore(storage);
  const identity = await readIdentity(store);
  const usualId = cycleIdOf(storage, settings.dispatch.cycle);
  const found = identity
    ? await findCycle(client, cycleNamesOf(storage, identity, settings.dispatch.cycle))
    : undefined;
  // With no cycle under its identity, the bucket may still be served by a release that knew of none.
  const cycle = isRunning(found?.latest) ? found!.latest : await describeRun(client, { workflowId: usualId });
  if (!cycle || !isRunning(cycle)) return found?.id ?? usualId;

  const workers = await promptly(client, () => listPollers(client, cycle.taskQueue));
  const leases = (await readLeases(store)).filter(({ renewedAt }) => Date.now() - renewedAt < STALE_LEASE_MS);
  const isServedHere = workers.some((id) => leases.some((lease) => isLeaseOf(lease, id)));
  const isOurs =
    cycle === found?.latest ? isServedHere || workers.length === 0 : isServedHere && cycle.taskQueue === usualId;
  if (isOurs) return cycle.workflowId;
  throw new Error(
    `The cycle ${cycle.workflowId} has no worker on this bucket: either none is up, or it belongs to another bucket ` +
      `at the address ${store.url}. Start \`tamp run\` with the same settings.`,
  );
}
