import { listAll, type ObjectInfo, type ObjectStore, type OnLink } from '../../storage/object-store.js';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { COMPACTED_META_FILE, META_FILE } from '../../tempo/block/keys.js';
import { isBlockID } from '../../tempo/block/meta-json.js';
import { readRecord } from '../blocks/block-record.js';
import type { Bucket } from '../bucket.js';
import { inParallel } from '../concurrency.js';
import { clearPause, findPause, listPauses, PAUSABLE, setPause } from '../control/pauses.js';
import { INDEX_FILES, isBlockFile, isMetaFile, isTenantFile, isTenantID, parseJobFile } from '../layout.js';
import { listTenantFolder } from '../poll/listing.js';
import { hasSignsOfTenant, OVERRIDES_FOLDER } from '../poll/tenant-evidence.js';

/** One step deletes no more than this, so that it ends in minutes and progress can be told. */
const OBJECTS_PER_STEP = 50_000;

export interface TenantContents {
  /** Every folder with a block's name, live or not. */
  blocks: string[];
  objects: number;
  bytes: number;
  /** Those of the objects that neither Tempo nor we wrote. */
  foreignObjects: number;
  /** The keys of the symbolic links in the folder. They stay, and so does what they lead to. */
  links: string[];
  /** Whether a meta, an index or a record of ours shows the folder to be this tenant's. Tempo's `wal` has none. */
  isTenant: boolean;
}

export interface PurgeStep {
  objects: number;
  bytes: number;
  /** What the listing had beyond this step. */
  objectsLeft: number;
  /** Those of the deleted blocks that were written after the purge began. */
  lateBlocks: number;
}

export function isPurgeable(tenant: string): boolean {
  return isTenantID(tenant) && tenant !== OVERRIDES_FOLDER;
}

function listObjects(store: ObjectStore, tenant: string, onLink: OnLink): Promise<ObjectInfo[]> {
  if (!isPurgeable(tenant)) throw new Error(`${JSON.stringify(tenant)} is not a tenant`);
  return listAll(store, `${tenant}/`, onLink);
}

/** What a purge would delete. It writes nothing. */
export async function readContents(store: ObjectStore, tenant: string): Promise<TenantContents> {
  const links: string[] = [];
  const objects = await listObjects(store, tenant, (key) => links.push(key));
  const paths = objects.map(({ key }) => key.split('/').slice(1));
  const isKnown = ([name, ...below]: string[]): boolean =>
    below.length === 0 ? isTenantFile(name) : isBlockID(name) && isBlockFile(below.join('/'));
  return {
    blocks: [...new Set(paths.map(([name]) => name).filter(isBlockID))].sort(),
    objects: objects.length,
    bytes: bytesOf(objects),
    foreignObjects: paths.filter((path) => !isKnown(path)).length,
    links: links.sort(),
    isTenant: await isTenant(store, tenant),
  };
}

async function isTenant(store: ObjectStore, tenant: string): Promise<boolean> {
  const listing = await listTenantFolder(store, tenant);
  for (const [blockID, { meta, marker }] of listing.blocks) {
    const file = marker ? COMPACTED_META_FILE : META_FILE;
    if ((marker ?? meta) && (await readRecord(store, { tenantID: tenant, blockID }, file))) return true;
  }
  return hasSignsOfTenant(store, tenant, listing);
}

/** From here on no job starts for the tenant, even if the purge is interrupted. */
export async function beginPurge({ store }: Bucket, tenant: string): Promise<void> {
  await setPause(store, { kind: 'purging', tenant });
}

/** Deletes some of the tenant's objects. None means that a whole listing found none. */
export async function purgeSome({ store }: Bucket, tenant: string): Promise<PurgeStep> {
  // An attempt that wakes after the purge has ended must not take what has arrived since.
  const listed = await listObjects(store, tenant, () => {});
  const purge = findPause(await listPauses(store), { kind: 'purging', tenant });
  if (!purge) return { objects: 0, bytes: 0, objectsLeft: 0, lateBlocks: 0 };

  const due = listed.sort((a, b) => stageOf(a) - stageOf(b)).slice(0, OBJECTS_PER_STEP);
  const late = due.filter(({ key, modifiedAt }) => key.endsWith(`/${META_FILE}`) && modifiedAt > purge.since);
  for (const stage of new Set(due.map(stageOf))) {
    await store.delete(due.filter((object) => stageOf(object) === stage).map(({ key }) => key));
  }
  return { objects: due.length, bytes: bytesOf(due), objectsLeft: listed.length - due.length, lateBlocks: late.length };
}

/** A commit counts only beside its intent, so intents go first. Then what leads readers to a block, then the block. */
function stageOf({ key }: ObjectInfo): number {
  const file = key.slice(key.lastIndexOf('/') + 1);
  if (parseJobFile(file)?.kind === 'intent') return 0;
  if (INDEX_FILES.some((index) => index === file)) return 1;
  return isMetaFile(file) ? 2 : 3;
}

/** Leaves one note in the root, by which polls report the blocks that arrive later. */
export async function endPurge({ store, memory }: Bucket, tenant: string): Promise<void> {
  await abortUploads(store, tenant).catch((error: unknown) => {
    logger.warn({ tenant }, `Its unfinished uploads could not be removed: ${messageOf(error)}`);
  });
  memory.delete(tenant);
  await clearPause(store, { kind: 'purged', tenant });
  await setPause(store, { kind: 'purged', tenant });
  for (const work of PAUSABLE) await clearPause(store, { kind: `pause-${work}`, tenant });
  await clearPause(store, { kind: 'purging', tenant });
}

async function abortUploads(store: ObjectStore, tenant: string): Promise<void> {
  await inParallel(await store.listUploads(`${tenant}/`), (upload) => store.abortUpload(upload));
}

function bytesOf(objects: ObjectInfo[]): number {
  return objects.reduce((sum, { size }) => sum + size, 0);
}
