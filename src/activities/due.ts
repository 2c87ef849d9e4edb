// When a block's data is no longer wanted. Expiry, the delete and the return of blocks all go by these.

import type { Bucket } from '../commit/database.js';
import type { IsDue } from '../commit/lineage/withheld.js';
import type { TenantPoll } from '../commit/poll/read-blocklist.js';
import { retentionForDeletes } from '../commit/retention/retention-hold.js';
import { readStoreClock } from '../commit/store-clock.js';
import { tenantPolicy } from '../config/settings.js';
import { dateBlock } from '../planning/block-times.js';
import { isExpired } from '../planning/retention.js';

/** The earlier of the worker's clock and the store's, so that it takes two wrong clocks to destroy anything early. */
export async function readCautiousTime({ store, clock }: Bucket): Promise<number> {
  return Math.min(await readStoreClock(store), clock());
}

/** About the same, with no request. The newest object is no older than the expiry that wrote any marker. */
export function cautiousTimeOf({ clock }: Bucket, { listing }: TenantPoll): number {
  return Math.min(listing.lastModifiedAt, clock());
}

export function dueForExpiry({ settings }: Bucket, tenant: string, now: number): IsDue {
  return dueUnder(tenantPolicy(settings, tenant).retentionMs.value, now);
}

/** The retention for deletes is longer while a fall is held. */
export async function dueForDeletion(bucket: Bucket, tenant: string, now: number): Promise<IsDue> {
  return dueUnder((await retentionForDeletes(bucket, tenant)).retentionMs, now);
}

export function dueUnder(retentionMs: number | null, now: number): IsDue {
  return (meta) => isExpired(dateBlock(meta), retentionMs, now);
}
