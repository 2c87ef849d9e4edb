import { listAll, type ObjectInfo, type ObjectStore } from '../../storage/object-store.js';
import {
  type BlockAddress,
  blockFolder,
  COMPACTED_META_FILE,
  DATA_FILE,
  META_FILE,
  NO_COMPACT_FLAG_FILE,
  ROW_GROUP_INDEX_FILE,
} from '../../tempo/block/keys.js';
import { isBlockID } from '../../tempo/block/meta-json.js';
import {
  isBloomFile,
  isContentFile,
  isTenantFile,
  parseJobFile,
  parseQuarantineFile,
  parseSightingFile,
} from '../layout.js';

export interface ListedBlock {
  meta?: ObjectInfo;
  marker?: ObjectInfo;
  /** When its newest object was written. */
  newestAt: number;
  hasData?: boolean;
  dataBytes?: number;
  /** How many bloom shards it has, whether it has a row-group index, and the size of those files together. */
  bloomShards?: number;
  hasIndex?: boolean;
  sideBytes?: number;
  hasContent?: boolean;
  /** When the newest of its data, bloom shards and row-group index was written. */
  contentAt?: number;
  noCompact?: boolean;
  /** It is a symbolic link, or holds one, so what else the listing says of it is not the whole truth. */
  isLinked?: boolean;
  /** Keys that no Parquet block has. */
  otherKeys?: string[];
}

export interface TenantListing {
  blocks: Map<string, ListedBlock>;
  /** The versions of the indexes and of the records of grace, redactions and restores, by file name. */
  versions: Map<string, string>;
  /** When each of those was written. */
  writtenAt: Map<string, number>;
  /** When each thing that waits for its second sighting was first seen, by the name of its file. */
  sightings: Map<string, number>;
  jobsWithIntent: Set<string>;
  /** The quarantine marks, by block id. */
  marks: Map<string, ObjectInfo>;
  /** Files and folders directly in the tenant's folder that neither Tempo nor we wrote. */
  foreignKeys: Set<string>;
  /** The symbolic links, at any depth. */
  links: string[];
  /** By the store's clock. */
  lastModifiedAt: number;
}

export async function listTenantFolder(store: ObjectStore, tenant: string): Promise<TenantListing> {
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
  const pages = store.list(`${tenant}/`, (key) => addLink(listing, key));
  for await (const page of pages) for (const object of page) addObject(listing, tenant, object);
  return listing;
}

export async function listBlock(store: ObjectStore, address: BlockAddress): Promise<ListedBlock> {
  return summarizeBlock(address, await listAll(store, blockFolder(address)));
}

export function summarizeBlock(address: BlockAddress, objects: ObjectInfo[]): ListedBlock {
  const [folder, block] = [blockFolder(address), { newestAt: 0 }];
  for (const object of objects) {
    if (!isFolderObject(object)) addBlockFile(block, object.key.slice(folder.length), object);
  }
  return block;
}

/** Some stores and consoles keep an empty object for each folder. */
function isFolderObject({ key, size }: ObjectInfo): boolean {
  return key.endsWith('/') && size === 0;
}

function addLink(listing: TenantListing, key: string): void {
  const name = key.split('/')[1];
  listing.links.push(key);
  if (isBlockID(name)) listedBlock(listing, name).isLinked = true;
}

function listedBlock({ blocks }: TenantListing, blockID: string): ListedBlock {
  const block = blocks.get(blockID) ?? { newestAt: 0 };
  blocks.set(blockID, block);
  return block;
}

function addObject(listing: TenantListing, tenant: string, object: ObjectInfo): void {
  if (isFolderObject(object)) return;
  listing.lastModifiedAt = Math.max(listing.lastModifiedAt, object.modifiedAt);
  const [name, ...below] = object.key.slice(tenant.length + 1).split('/');
  if (below.length === 0) {
    addTenantFile(listing, name, object);
  } else if (isBlockID(name)) {
    addBlockFile(listedBlock(listing, name), below.join('/'), object);
  } else {
    listing.foreignKeys.add(`${tenant}/${name}/`);
  }
}

function addTenantFile(listing: TenantListing, file: string, object: ObjectInfo): void {
  const [jobFile, markedID] = [parseJobFile(file), parseQuarantineFile(file)];
  if (!isTenantFile(file)) listing.foreignKeys.add(object.key);
  else if (markedID) listing.marks.set(markedID, object);
  else if (parseSightingFile(file)) listing.sightings.set(file, object.modifiedAt);
  else if (jobFile?.kind === 'intent') listing.jobsWithIntent.add(jobFile.id);
  else if (!jobFile) {
    listing.versions.set(file, object.version);
    listing.writtenAt.set(file, object.modifiedAt);
  }
}

function addBlockFile(block: ListedBlock, file: string, object: ObjectInfo): void {
  block.newestAt = Math.max(block.newestAt, object.modifiedAt);
  if (file === META_FILE) block.meta = object;
  else if (file === COMPACTED_META_FILE) block.marker = object;
  else if (isContentFile(file)) block.hasContent = true;
  else (block.otherKeys ??= []).push(object.key);

  if (isContentFile(file)) block.contentAt = Math.max(block.contentAt ?? 0, object.modifiedAt);
  if (file === DATA_FILE) [block.hasData, block.dataBytes] = [true, object.size];
  if (file === ROW_GROUP_INDEX_FILE) block.hasIndex = true;
  if (isBloomFile(file)) block.bloomShards = (block.bloomShards ?? 0) + 1;
  if (file === ROW_GROUP_INDEX_FILE || isBloomFile(file)) block.sideBytes = (block.sideBytes ?? 0) + object.size;
  if (file === NO_COMPACT_FLAG_FILE) block.noCompact = true;
}
