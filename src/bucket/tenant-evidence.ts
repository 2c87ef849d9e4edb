// A folder's name proves nothing: Tempo's WAL, or somebody's exports, may lie in the same bucket.

import type { ObjectStore } from '../storage/object-store.js';
import { INDEX_FILES, type IndexFile } from './layout.js';
import type { TenantListing } from './listing.js';
import { readIndexFile } from './read-index.js';
import { InvalidIndexError } from './tenant-index.js';
import type { Problem } from './types.js';

/** Tempo keeps its user-configurable overrides here. */
export const OVERRIDES_FOLDER = 'overrides';
/** A younger folder with no meta is most likely a block that is being written. */
export const STILL_WRITING_MS = 3_600_000;

/** For a folder in which no meta names it as its tenant: whether it has one of our records, or an index of Tempo's. */
export async function hasSignsOfTenant(store: ObjectStore, tenant: string, listing: TenantListing): Promise<boolean> {
  const indexes = INDEX_FILES.filter((file) => listing.versions.has(file));
  const { versions, sightings, marks, jobsWithIntent } = listing;
  if (versions.size + sightings.size + marks.size + jobsWithIntent.size > indexes.length) return true;
  return hasIndex(store, tenant, indexes);
}

async function hasIndex(store: ObjectStore, tenant: string, files: IndexFile[]): Promise<boolean> {
  for (const file of files) {
    const index = await readIndexFile(store, tenant, file).catch((error: unknown) => {
      if (!(error instanceof InvalidIndexError)) throw error;
    });
    if (index && [...index.live, ...index.compacted].every(({ meta }) => meta.tenantID === tenant)) return true;
  }
  return false;
}

/** Nothing is said of a folder that may be a new tenant's, whose first block is being written. */
export function noTenant(tenant: string, listing: TenantListing, now: number): Problem[] {
  const mayBeNew = listing.foreignKeys.size === 0 && now - listing.lastModifiedAt < STILL_WRITING_MS;
  if (tenant === OVERRIDES_FOLDER || listing.lastModifiedAt === 0 || (mayBeNew && listing.blocks.size > 0)) return [];
  const message = 'it holds no block and no index of a tenant of that name, and is left alone';
  return [{ kind: 'foreign-object', key: `${tenant}/`, message }];
}
