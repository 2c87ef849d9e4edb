import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeOwner, type HeldLease, Lease, LEASE_MS, type Owner } from '../../commit/control/lease.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { isAlive } from '../local-server/guard.js';
import type { Temporal } from '../temporal/connection.js';

const RENEW_EVERY_MS = LEASE_MS / 4;
const ASK_AGAIN_MS = 2000;

export interface Ownership {
  /** Aborts, with an error that names it, if another Tamp has taken the bucket. */
  lost: AbortSignal;
  isReporter(): boolean;
  isSenior(): boolean;
  release(): Promise<void>;
}

/** Throws if the bucket has a live owner elsewhere. Otherwise it is ours, and stays so until `release`. */
export async function takeOwnership(
  store: ObjectStore,
  temporal: Temporal,
  role: Pick<Owner, 'reports' | 'worker' | 'queue'>,
): Promise<Ownership> {
  const lease = new Lease(store, randomUUID(), isAlive);
  await outwaitRivals(store, lease, { ...(await identify(temporal)), ...role });

  const [lost, released] = [new AbortController(), new AbortController()];
  const renew = async (): Promise<void> => {
    // A process that cannot reach Temporal does nothing for the bucket, and so lets its lease lapse.
    const successor = await lease.renew({ ...(await identify(temporal)), ...role });
    if (successor) lost.abort(ownedError(store, successor));
  };
  const keepRenewing = async (): Promise<void> => {
    while (await sleep(RENEW_EVERY_MS, !lost.signal.aborted, { signal: released.signal }).catch(() => false)) {
      await renew().catch((error: unknown) => logger.warn(`Could not renew the lease: ${messageOf(error)}`));
    }
  };
  const renewing = keepRenewing();
  return {
    lost: lost.signal,
    isReporter: () => lease.isReporter,
    isSenior: () => lease.isSenior,
    async release() {
      released.abort();
      await renewing;
      await lease.release().catch((error: unknown) => logger.warn(`The lease is left to lapse: ${messageOf(error)}`));
    },
  };
}

/** Only time tells a live owner from a dead one: it renews its lease, or the lease lapses. */
async function outwaitRivals(store: ObjectStore, lease: Lease, self: Owner): Promise<void> {
  const firstSeen = new Map<string, number>();
  for (let rivals = await lease.claim(self); rivals.length > 0; rivals = await lease.claim(self)) {
    for (const rival of rivals.filter(({ since }) => since !== undefined)) {
      if (firstSeen.size === 0) logger.warn(`Waiting to see if the bucket's owner is alive: ${describeOwner(rival)}`);
      if (!firstSeen.has(rival.key)) firstSeen.set(rival.key, rival.renewedAt);
      if (rival.renewedAt > firstSeen.get(rival.key)!) throw ownedError(store, rival);
    }
    // At random, so that two that began together stop meeting.
    await sleep(ASK_AGAIN_MS * (0.5 + Math.random()));
  }
}

async function identify({ client, address, uiUrl }: Temporal): Promise<Owner> {
  const { namespace } = client.options;
  const { namespaceInfo } = await client.withDeadline(Date.now() + RENEW_EVERY_MS, () =>
    client.workflowService.describeNamespace({ namespace }),
  );
  const namespaceID = namespaceInfo?.id || `${address}/${namespace}`;
  return { namespaceID, namespace, address, localServer: uiUrl !== undefined, host: hostname(), pid: process.pid };
}

function ownedError(store: ObjectStore, owner: HeldLease): Error {
  return new Error(
    `${store.url} belongs to another Tamp: ${describeOwner(owner)}. ` +
      'Stop that one, or give this one the same Temporal address and namespace.',
  );
}
