// The three changes that the engine makes to a block of Tempo's: it is published, retired and deleted.

import {
  type BlockRecord,
  type Publication,
  publishedStamp,
  retiredStamp,
  type Retirement,
} from '../../commit/blocks/block-record.js';
import { InvalidMetaError } from '../../commit/errors.js';
import type { Revived } from '../../commit/jobs/job.js';
import { encodeJson, getRecord } from '../../commit/json.js';
import { isContentFile, isMetaFile } from '../../commit/layout.js';
import { type BlockAddress, blockKey } from '../../commit/meta.js';
import { DeleteLockedError, type ObjectStore, type StoredObject } from '../../storage/object-store.js';
import { COMPACTED_META_FILE, META_FILE } from '../block/keys.js';
import { type BlockMeta, isKnownFormat } from '../block/meta.js';
import { metaToJson, parseMetaJson, serializeMeta } from '../block/meta-json.js';
import { TEMPO_LAYOUT } from './layout.js';
import { checksumOf, parseBlockRecord } from './records.js';

export async function publishBlock(store: ObjectStore, meta: BlockMeta, publication: Publication): Promise<void> {
  const stamp = publishedStamp({ ...publication, checksum: checksumOf(meta) });
  await store.putIfAbsent(blockKey(meta, META_FILE), encodeJson({ ...metaToJson(meta), ...stamp }));
}

/** As Tempo does, it copies meta.json to meta.compacted.json, and then deletes the first. */
export async function retireBlock(
  store: ObjectStore,
  block: BlockAddress,
  retirement: Retirement,
  revived?: Revived<BlockMeta>,
): Promise<void> {
  if (revived) {
    await replaceMarker(store, block, retirement, revived);
  } else {
    const meta = await getRecord(store, blockKey(block, META_FILE));
    if (!meta) return;
    await store.putIfAbsent(blockKey(block, COMPACTED_META_FILE), encodeMarker(retirement, meta.bytes));
  }
  await store.delete([blockKey(block, META_FILE)]).catch((error: unknown) => {
    // The marker has retired the block. A lock may last for years, so the job ends, and polls go on trying.
    if (!(error instanceof DeleteLockedError)) throw error;
  });
}

async function replaceMarker(
  store: ObjectStore,
  block: BlockAddress,
  retirement: Retirement,
  { meta, marker }: Revived<BlockMeta>,
): Promise<void> {
  const key = blockKey(block, COMPACTED_META_FILE);
  const [live, retired] = [await getRecord(store, blockKey(block, META_FILE)), await getRecord(store, key)];
  if (retired && retired.version !== marker) return;
  const sound = [retired, live].find((object) => object && isSound(block, object));
  const bytes = encodeMarker(retirement, sound?.bytes ?? serializeMeta(meta));
  await (retired ? store.put(key, bytes) : store.putIfAbsent(key, bytes));
}

function isSound(block: BlockAddress, object: StoredObject): boolean {
  try {
    return Boolean(parseBlockRecord(block, 'meta', object));
  } catch (error) {
    if (error instanceof InvalidMetaError) return false;
    throw error;
  }
}

/** Keeps every key of the meta, known to us or not. A meta that has turned to garbage is kept as it is. */
function encodeMarker(retirement: Retirement, metaBytes: Uint8Array): Uint8Array {
  try {
    return encodeJson({ ...parseMetaJson(metaBytes), ...retiredStamp(retirement) });
  } catch (error) {
    if (error instanceof InvalidMetaError) return metaBytes;
    throw error;
  }
}

/** In a block of an unknown format nothing tells which files belong, so all that lie directly in its folder go. */
export async function deleteBlock(
  store: ObjectStore,
  { meta: block }: BlockRecord<BlockMeta>,
  files: string[],
): Promise<void> {
  const belongs = (file: string): boolean =>
    isKnownFormat(block.format)
      ? isContentFile(TEMPO_LAYOUT, file)
      : !file.includes('/') && !isMetaFile(TEMPO_LAYOUT, file);
  if (files.includes(META_FILE)) await store.delete([blockKey(block, META_FILE)]);
  await store.delete(files.filter(belongs).map((file) => blockKey(block, file)));
  await store.delete([blockKey(block, COMPACTED_META_FILE)]);
}
