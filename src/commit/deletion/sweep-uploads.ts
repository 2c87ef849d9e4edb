import { includesTenant } from '../../config/settings.js';
import { listAll, type UnfinishedUpload } from '../../storage/object-store.js';
import { isBlockID } from '../../tempo/block/meta-json.js';
import type { Bucket } from '../bucket.js';
import { inParallel } from '../concurrency.js';
import { isBlockFile, isRootFile, isTenantFile, PROBE_PREFIX } from '../layout.js';
import { readBlocklist } from '../poll/read-blocklist.js';
import { readStoreClock } from '../store-clock.js';
import { ORPHAN_GRACE_MS } from '../types.js';
import { whyNothingIsDeleted } from './deletion-stops.js';

/** Aborts the day-old uploads of keys in Tempo's layout and ours, and deletes day-old probes. Resolves to their keys. */
export async function sweepUploads(bucket: Bucket): Promise<string[]> {
  const { store, clock } = bucket;
  const looksOld = (time: number): boolean => clock() - time > ORPHAN_GRACE_MS;
  const probes = (await listAll(store, PROBE_PREFIX)).filter(
    ({ key, modifiedAt }) => isRootFile(key) && looksOld(modifiedAt),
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
  const inTenants = uploads.filter(({ key }) => isInTenantLayout(key));
  const tenantOf = ({ key }: UnfinishedUpload): string => key.split('/')[0];
  const swept = new Set<string>();
  for (const tenant of new Set(inTenants.map(tenantOf))) {
    if (!includesTenant(bucket.settings, tenant) || (await whyNothingIsDeleted(bucket, tenant))) continue;
    if (bucket.memory.get(tenant)?.blocks.size || (await readBlocklist(bucket, tenant)).isTenant) swept.add(tenant);
  }
  return [
    ...uploads.filter(({ key }) => isRootFile(key)),
    ...inTenants.filter((upload) => swept.has(tenantOf(upload))),
  ];
}

function isInTenantLayout(key: string): boolean {
  const [, name, ...below] = key.split('/');
  if (name === undefined) return false;
  return below.length === 0 ? isTenantFile(name) : isBlockID(name) && isBlockFile(below.join('/'));
}
