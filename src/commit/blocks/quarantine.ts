import { z } from 'zod';
import { listAll, type ObjectInfo, type ObjectStore } from '../../storage/object-store.js';
import type { BlockAddress } from '../../tempo/block/keys.js';
import { inParallel } from '../concurrency.js';
import { decodeJson, encodeJson, getRecord } from '../json.js';
import { parseQuarantineFile, quarantineKey, quarantinePrefix } from '../layout.js';
import { isLive } from './block-files.js';

const MAX_REASON_LENGTH = 2000;

const markSchema = z.object({
  version: z.literal(1),
  cause: z.enum(['operator', 'bad-data', 'unreadable-meta']),
  reason: z.string(),
});

export type QuarantineCause = z.infer<typeof markSchema>['cause'];

/** A marked block is not merged. It is indexed and expires like any other. */
export interface QuarantineMark {
  tenant: string;
  blockID: string;
  /** `unknown` for a mark that is damaged, or from a later release. It counts all the same. */
  cause: QuarantineCause | 'unknown';
  reason: string;
  /** By the store's clock, in Unix milliseconds. */
  markedAt: number;
}

/** In the order of the block ids. */
export async function listQuarantined(store: ObjectStore, tenant: string): Promise<QuarantineMark[]> {
  const marks = await inParallel(await listAll(store, quarantinePrefix(tenant)), async (object) => {
    const blockID = parseQuarantineFile(object.key.slice(tenant.length + 1));
    return (blockID && (await readMark(store, { tenantID: tenant, blockID }, object))) || [];
  });
  return marks.flat().sort((a, b) => (a.blockID < b.blockID ? -1 : 1));
}

/** Undefined if the block has been released since the mark was listed. */
export async function readMark(
  store: ObjectStore,
  { tenantID: tenant, blockID }: BlockAddress,
  listed: ObjectInfo,
): Promise<QuarantineMark | undefined> {
  const bytes = (await getRecord(store, listed.key))?.bytes;
  if (!bytes) return undefined;
  const { cause = 'unknown', reason = 'its mark cannot be read' } = decodeJson(markSchema, bytes) ?? {};
  return { tenant, blockID, cause, reason, markedAt: listed.modifiedAt };
}

export async function isQuarantined(store: ObjectStore, block: BlockAddress): Promise<boolean> {
  return (await store.head(quarantineKey(block))) !== undefined;
}

/** An operator's reason replaces any other. Tamp's own never replaces one. */
export async function quarantine(
  store: ObjectStore,
  block: BlockAddress,
  cause: QuarantineCause,
  reason: string,
): Promise<void> {
  const mark = encodeJson({ version: 1, cause, reason: reason.slice(0, MAX_REASON_LENGTH) });
  if (cause === 'operator') await store.put(quarantineKey(block), mark);
  else await store.putIfAbsent(quarantineKey(block), mark);
}

/** A copy of a quarantined block is no sounder than the block. */
export async function inheritMark(store: ObjectStore, original: BlockAddress, copy: BlockAddress): Promise<void> {
  const mark = await getRecord(store, quarantineKey(original));
  if (mark) await store.putIfAbsent(quarantineKey(copy), mark.bytes);
}

/** False for a block that is no longer live: its files were missing because a rival job had replaced it. */
export async function quarantineIfLive(store: ObjectStore, block: BlockAddress, reason: string): Promise<boolean> {
  if (!(await isLive(store, block))) return false;
  await quarantine(store, block, 'bad-data', reason);
  return true;
}

/** False if the block had no mark. */
export async function release(store: ObjectStore, block: BlockAddress): Promise<boolean> {
  if (!(await isQuarantined(store, block))) return false;
  await store.delete([quarantineKey(block)]);
  return true;
}
