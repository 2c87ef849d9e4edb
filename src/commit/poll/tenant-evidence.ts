// A folder's name proves nothing: Tempo's WAL, or somebody's exports, may lie in the same bucket.

import { z } from 'zod';
import type { ObjectStore } from '../../storage/object-store.js';
import { blockKey, COMPACTED_META_FILE, META_FILE } from '../../tempo/block/keys.js';
import { inParallel } from '../concurrency.js';
import { readIndexFile } from '../index/read-index.js';
import { InvalidIndexError, type TenantIndex } from '../index/tenant-index.js';
import { decodeJson, getRecord } from '../json.js';
import { INDEX_FILES, type IndexFile } from '../layout.js';
import type { Problem } from '../types.js';
import type { TenantListing } from './listing.js';

/** Tempo keeps its user-configurable overrides here. */
export const OVERRIDES_FOLDER = 'overrides';
/** A younger folder with no meta is most likely a block that is being written. */
export const STILL_WRITING_MS = 3_600_000;
const METAS_SAMPLED = 8;
const namesTenant = z.object({ tenantID: z.string() });

/** For a folder in which no meta names it as its tenant: whether it has an index of Tempo's, or one of our records. */
export async function hasSignsOfTenant(store: ObjectStore, tenant: string, listing: TenantListing): Promise<boolean> {
  const indexed = await tenantsInIndex(store, tenant, listing);
  if (indexed) return indexed.every((each) => each === tenant);
  const { versions, sightings, marks, jobsWithIntent } = listing;
  const records = versions.size + sightings.size + marks.size + jobsWithIntent.size - indexesIn(listing).length;
  return records > 0 && !areAllOthers(await tenantsInMetas(store, tenant, listing), tenant);
}

/** As `cp -a shop shop.bak` makes. Our records came along, and do not name their tenant, so they prove nothing there. */
export async function isCopyOfTenant(store: ObjectStore, folder: string, listing: TenantListing): Promise<boolean> {
  const named = await tenantsInMetas(store, folder, listing);
  return areAllOthers(named.length > 0 ? named : ((await tenantsInIndex(store, folder, listing)) ?? []), folder);
}

export function areAllOthers(named: string[], tenant: string): boolean {
  return named.length > 0 && !named.includes(tenant);
}

/** Of the first few only, since a folder may have very many. */
async function tenantsInMetas(store: ObjectStore, folder: string, { blocks }: TenantListing): Promise<string[]> {
  const keys: string[] = [];
  for (const [blockID, { meta, marker, isLinked }] of blocks) {
    if (keys.length === METAS_SAMPLED) break;
    const file = marker ? COMPACTED_META_FILE : META_FILE;
    if ((marker ?? meta) && !isLinked) keys.push(blockKey({ tenantID: folder, blockID }, file));
  }
  const objects = await inParallel(keys, (key) => getRecord(store, key));
  return objects.flatMap((object) => (object && decodeJson(namesTenant, object.bytes)?.tenantID) || []);
}

/** Undefined if it has no index that parses. */
async function tenantsInIndex(
  store: ObjectStore,
  folder: string,
  listing: TenantListing,
): Promise<string[] | undefined> {
  for (const file of indexesIn(listing)) {
    const index = await readIndexFile(store, folder, file).catch((error: unknown) => {
      if (!(error instanceof InvalidIndexError)) throw error;
    });
    if (index) return tenantsNamedBy(index);
  }
  return undefined;
}

export function tenantsNamedBy({ live, compacted }: TenantIndex): string[] {
  return [...new Set([...live, ...compacted].map(({ meta }) => meta.tenantID))];
}

function indexesIn({ versions }: TenantListing): IndexFile[] {
  return INDEX_FILES.filter((file) => versions.has(file));
}

/** Nothing is said of a folder that may be a new tenant's, whose first block is being written. */
export function noTenant(tenant: string, listing: TenantListing, now: number): Problem[] {
  const mayBeNew = listing.foreignKeys.size === 0 && now - listing.lastModifiedAt < STILL_WRITING_MS;
  if (tenant === OVERRIDES_FOLDER || listing.lastModifiedAt === 0 || (mayBeNew && listing.blocks.size > 0)) return [];
  const message = 'it holds no block and no index of a tenant of that name, and is left alone';
  return [{ kind: 'foreign-object', key: `${tenant}/`, message }];
}
