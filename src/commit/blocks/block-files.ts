import { listAll, type ObjectInfo, type ObjectStore, type StoredObject } from '../../storage/object-store.js';
import {
  type BlockAddress,
  blockFolder,
  blockKey,
  COMPACTED_META_FILE,
  DATA_FILE,
  META_FILE,
} from '../../tempo/block/keys.js';
import type { BlockMeta } from '../../tempo/block/meta.js';
import { getRecord } from '../json.js';
import { isContentFile } from '../layout.js';
import { isPublishedByUs } from './block-record.js';

export async function hasFile(store: ObjectStore, block: BlockAddress, file: string): Promise<boolean> {
  return (await store.head(blockKey(block, file))) !== undefined;
}

/** The names of the files directly in a block's folder. */
export async function listFiles(store: ObjectStore, block: BlockAddress): Promise<string[]> {
  return namesIn(block, await listAll(store, blockFolder(block)));
}

export function namesIn(block: BlockAddress, objects: ObjectInfo[]): string[] {
  const folder = blockFolder(block);
  return objects.map(({ key }) => key.slice(folder.length)).filter((name) => !name.includes('/'));
}

/** The block's `meta.json`, unless the block is retired, or is deleted and a zombie has published it again. */
export async function getLiveMeta(store: ObjectStore, block: BlockAddress): Promise<StoredObject | undefined> {
  const meta = await getRecord(store, blockKey(block, META_FILE));
  if (!meta || (await hasFile(store, block, COMPACTED_META_FILE))) return undefined;
  return isPublishedByUs(meta.bytes) && (await wasDeleted(store, block)) ? undefined : meta;
}

export async function isLive(store: ObjectStore, block: BlockAddress): Promise<boolean> {
  return (await getLiveMeta(store, block)) !== undefined;
}

/** For a block that once had its data. One that lacks only that is damaged, which is another matter. */
export async function wasDeleted(store: ObjectStore, block: BlockAddress): Promise<boolean> {
  if (await hasFile(store, block, DATA_FILE)) return false;
  const files = await listFiles(store, block);
  return files.includes(COMPACTED_META_FILE) || !files.some(isContentFile);
}

/** Live or retired. The meta is asked for first, since the marker is written before the meta is deleted. */
export async function isPublished(store: ObjectStore, block: BlockAddress): Promise<boolean> {
  return (await hasFile(store, block, META_FILE)) || hasFile(store, block, COMPACTED_META_FILE);
}

export async function hasAllItsData(store: ObjectStore, meta: BlockMeta): Promise<boolean> {
  return (await store.head(blockKey(meta, DATA_FILE)))?.size === meta.size;
}
