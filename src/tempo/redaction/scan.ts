import { inParallel } from '../../commit/concurrency.js';
import { discardJob } from '../../commit/jobs/discard.js';
import { retireInputs } from '../../commit/jobs/finish.js';
import { listJobs, readIntent } from '../../commit/jobs/job-records.js';
import type { JobAddress } from '../../commit/layout.js';
import type { IsDue } from '../../commit/lineage/withheld.js';
import type { TenantMemory } from '../../commit/memory.js';
import { pollTenant } from '../../commit/poll/poll-tenant.js';
import type { TempoBucket } from '../bucket.js';
import type { Merger } from '../merge/types.js';
import { type FindTraces, searchTenant, traceFinder, type TraceSearch } from './search-traces.js';

interface SearchMemory extends TenantMemory {
  /** For the redaction in hand: by block id, which of its traces each block that was searched holds. */
  searched?: { redaction: string; found: Map<string, string[]> };
}

/** Ends the restores that are under way, polls the tenant, and searches the blocks that this process has not yet. */
export async function searchAfresh(
  bucket: TempoBucket,
  merger: Merger,
  { tenant, id }: JobAddress,
  traceIDs: string[],
  readIsDue: () => Promise<IsDue>,
): Promise<TraceSearch> {
  await settleRestores(bucket, tenant);
  await pollTenant(bucket, tenant);

  // A block never changes, so a later scan searches only new ones, and keeps up with the merges.
  const memory: SearchMemory | undefined = bucket.memory.get(tenant);
  const searched = memory?.searched?.redaction === id ? memory.searched : { redaction: id, found: new Map() };
  if (memory) memory.searched = searched;
  const find = traceFinder(bucket, merger, traceIDs);
  const findOnce: FindTraces = async (meta) => {
    if (!searched.found.has(meta.blockID)) searched.found.set(meta.blockID, await find(meta));
    return searched.found.get(meta.blockID);
  };
  return searchTenant(bucket, tenant, findOnce, await readIsDue());
}

export function forgetSearches({ memory }: TempoBucket, tenant: string): void {
  const known: SearchMemory | undefined = memory.get(tenant);
  delete known?.searched;
}

/**
 * Aborts each restore that has not committed, and finishes each that has. Unlike a merge, a restore has no live
 * input in which a search would see the traces that it is about to publish.
 */
async function settleRestores(bucket: TempoBucket, tenant: string): Promise<void> {
  await inParallel(await listJobs(bucket.store, tenant), async (listed) => {
    const job = listed.intent && (await readIntent(bucket, listed))?.job;
    if (job?.kind !== 'restore' && job?.kind !== 'revive') return;
    if ((await discardJob(bucket, job)) === 'commit') await retireInputs(bucket, job);
  });
}
