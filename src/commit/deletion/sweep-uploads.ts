import { includesTenant } from '../../config/settings.js';
import { listAll, type UnfinishedUpload } from '../../storage/object-store.js';
import { inParallel } from '../concurrency.js';
import type { Bucket } from '../database.js';
import { ORPHAN_GRACE_MS } from '../jobs/job.js';
import { isInLayout, isRootFile, PROBE_PREFIX } from '../layout.js';
import { readBlocklist } from '../poll/read-blocklist.js';
import { readStoreClock } from '../store-clock.js';
import { whyNothingIsDeleted } from './deletion-stops.js';

/** Aborts the day-old uploads of keys in the database's layout and ours, and deletes day-old probes. Resolves to their keys. */
export async function sweepUploads(bucket: Bucket): Promise<string[]> {
  const { store, clock } = bucket;
  const looksOld = (time: number): boolean => clock() - time > ORPHAN_GRACE_MS;
  const probes = (await listAll(store, PROBE_PREFIX)).filter(
    ({ key, modifiedAt }) => isRootFile(bucket.database.layout, key) && looksOld(modifiedAt),
  );
  const uploads = (await store.listUploads('')).filter(({ startedAt }) => looksOld(startedAt));
  const leftovers = [
    ...(await thoseToAbort(bucket, uploads)).map((upload) => ({
      key: upload.key,
      at: upload.startedAt,
      remove: () => store.abortUpload(upload),
    })),
    ...probes.map(({ key, modifiedAt }) => ({ key, at: modifiedAt, remove: () => store.delete([key]) })),
  ];
  if (leftovers.length === 0) return [];

  const now = await readStoreClock(store);
  const due = leftovers.filter(({ at }) => now - at > ORPHAN_GRACE_MS);
  await inParallel(due, ({ remove }) => remove());
  return due.map(({ key }) => key);
}

async function thoseToAbort(bucket: Bucket, uploads: UnfinishedUpload[]): Promise<UnfinishedUpload[]> {
  const inTenants = uploads.filter(
    ({ key }) => key.includes('/') && isInLayout(bucket.database.layout, key.slice(key.indexOf('/') + 1)),
  );
  const tenantOf = ({ key }: UnfinishedUpload): string => key.split('/')[0];
  const swept = new Set<string>();
  for (const tenant of new Set(inTenants.map(tenantOf))) {
    if (!includesTenant(bucket.settings, tenant) || (await whyNothingIsDeleted(bucket, tenant))) continue;
    if (bucket.memory.get(tenant)?.blocks.size || (await readBlocklist(bucket, tenant)).isTenant) swept.add(tenant);
  }
  return [
    ...uploads.filter(({ key }) => isRootFile(bucket.database.layout, key)),
    ...inTenants.filter((upload) => swept.has(tenantOf(upload))),
  ];
}
