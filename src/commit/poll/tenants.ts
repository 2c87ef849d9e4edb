import { includesTenant } from '../../config/settings.js';
import { mapAll } from '../../support/concurrency.js';
import { messageOf, UsageError } from '../../support/errors.js';
import type { BlockAccess, Bucket } from '../database.js';
import { isRootFile, isTenantID } from '../layout.js';
import { foreignObject, passedOverLink, type Problem } from './blocklist.js';

export interface TenantFailure {
  tenant: string;
  message: string;
}

/** Refuses a location one level too deep, where each block would pass for an empty tenant. */
export async function listRootFolders({ store, database: { layout } }: BlockAccess): Promise<string[]> {
  const folders = await store.listFolders('');
  if (folders.length === 0 || !folders.every((name) => layout.isBlockID(name))) return folders;

  // Tenants may be named by UUIDs too, but only a block has a meta directly in its folder.
  const metas = await Promise.all(
    [layout.metaFile, layout.markerFile].map((file) => store.head(`${folders[0]}/${file}`)),
  );
  if (!metas.some(Boolean)) return folders;
  throw new UsageError(
    `This is a tenant's folder and not a bucket: ${folders[0]} is a block. ` +
      'Name the folder or prefix above it, and choose the tenant with --tenant.',
  );
}

/** The tenants that the settings include, in name order. */
export async function listTenants(bucket: Bucket): Promise<{ tenants: string[]; problems: Problem[] }> {
  const { store, database, settings, memory } = bucket;
  const folders = new Set(await listRootFolders(bucket));
  for (const tenant of memory.keys()) if (!folders.has(tenant)) memory.delete(tenant);

  const included = [...folders].filter((name) => includesTenant(settings, name)).sort();
  const links: string[] = [];
  const files = settings.onlyTenants.length > 0 ? [] : await store.listRootFiles((key) => links.push(key));
  const foreignKeys = [
    ...included.filter((name) => !isTenantID(name)).map((name) => `${name}/`),
    ...files.map(({ key }) => key).filter((key) => !isRootFile(database.layout, key)),
  ];
  return {
    tenants: included.filter(isTenantID),
    problems: [...foreignKeys.map((key) => foreignObject(database.name, key)), ...links.map(passedOverLink)],
  };
}

/** Runs a step for several tenants at once. One that fails stops no other. Both lists keep the tenants' order. */
export async function forEachTenant<T>(
  bucket: Bucket,
  tenants: string[],
  step: (tenant: string) => Promise<T>,
): Promise<{ results: T[]; failures: TenantFailure[] }> {
  const outcomes = await mapAll(tenants, bucket.settings.poll.tenantConcurrency, async (tenant) => {
    try {
      return { results: [await step(tenant)], failures: [] };
    } catch (error) {
      return { results: [], failures: [{ tenant, message: messageOf(error) }] };
    }
  });
  return {
    results: outcomes.flatMap(({ results }): T[] => results),
    failures: outcomes.flatMap(({ failures }) => failures),
  };
}
