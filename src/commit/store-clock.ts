import { randomUUID } from 'node:crypto';
import type { ObjectStore } from '../storage/object-store.js';
import { PROBE_PREFIX } from './layout.js';

/** S3 keeps times in whole seconds, so the span between two of them may be overstated by this much. */
export const STORE_CLOCK_RESOLUTION_MS = 1000;

/** Covers the disagreement between the clocks of a store's own servers. */
export const STORE_CLOCK_SLACK_MS = 15 * 60_000;

/** The time on a new object. Ages are measured against this, so that a worker's fast clock deletes nothing early. */
export async function readStoreClock(store: ObjectStore): Promise<number> {
  const key = `${PROBE_PREFIX}${randomUUID()}`;
  await store.put(key, Uint8Array.of(0));
  const probe = await store.head(key);
  await store.delete([key]);
  if (!probe) throw new Error(`${store.url} does not show ${key}, which was just written`);
  return probe.modifiedAt;
}
