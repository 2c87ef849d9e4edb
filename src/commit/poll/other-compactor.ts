// Another compactor shows in its markers, which lack the stamp that ours have.

import type { Settings } from '../../config/settings.js';
import { readMarker } from '../blocks/block-files.js';
import { holdsForAll } from '../concurrency.js';
import type { Bucket } from '../database.js';
import { listTenantFolder } from './listing.js';

const RECENT_MS = 15 * 60_000;

/** It counts as at work for a quarter of an hour after it has retired a block, or for three polls. */
export function isStillAtWork(retiredAt: number, now: number, { poll }: Settings): boolean {
  return now - retiredAt <= Math.max(RECENT_MS, 3 * poll.intervalMs);
}

/** Unlike a poll, it reads only the recent markers. */
export async function isOtherCompactorAtWork(bucket: Bucket, tenantID: string): Promise<boolean> {
  const { blocks } = await listTenantFolder(bucket, tenantID);
  const recent = [...blocks].filter(
    ([, { marker }]) => marker && isStillAtWork(marker.modifiedAt, bucket.clock(), bucket.settings),
  );
  const areOurs = await holdsForAll(recent, async ([blockID]) => {
    const record = await readMarker(bucket, { tenantID, blockID });
    return !record || record.retirement !== undefined;
  });
  return !areOurs;
}
