import { listAll } from '../../storage/object-store.js';
import type { BlockAccess } from '../database.js';
import { type BlockAddress, blockFolder } from '../meta.js';
import { addLink, addObject, type ListedBlock, summarizeBlock, type TenantListing } from './listed.js';

export async function listTenantFolder(
  { store, database: { layout } }: BlockAccess,
  tenant: string,
): Promise<TenantListing> {
  const listing: TenantListing = {
    blocks: new Map(),
    versions: new Map(),
    writtenAt: new Map(),
    sightings: new Map(),
    jobsWithIntent: new Set(),
    marks: new Map(),
    foreignKeys: new Set(),
    links: [],
    lastModifiedAt: 0,
  };
  const pages = store.list(`${tenant}/`, (key) => addLink(layout, listing, key));
  for await (const page of pages) for (const object of page) addObject(layout, listing, tenant, object);
  return listing;
}

export async function listBlock(bucket: BlockAccess, address: BlockAddress): Promise<ListedBlock> {
  return summarizeBlock(bucket.database.layout, address, await listAll(bucket.store, blockFolder(address)));
}
