import { listAll, type ObjectInfo, type ObjectStore, type OnLink } from '../../storage/object-store.js';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { readRecord } from '../blocks/block-files.js';
import { inParallel } from '../concurrency.js';
import { clearPause, findPause, listPauses, PAUSABLE, setPause } from '../control/pauses.js';
import type { BlockAccess, Bucket } from '../database.js';
import { isInLayout, isMetaFile, isTenantID, type Layout, parseJobFile } from '../layout.js';
import { listTenantFolder } from '../poll/listing.js';
import { hasSignsOfTenant } from '../poll/tenant-evidence.js';

/** One step deletes no more than this, so that it ends in minutes and progress can be told. */
const OBJECTS_PER_STEP = 50_000;

export interface TenantContents {
  /** Every folder with a block's name, live or not. */
  blocks: string[];
  objects: number;
  bytes: number;
  /** Those of the objects that neither the database nor we wrote. */
  foreignObjects: number;
  /** The keys of the symbolic links in the folder. They stay, and so does what they lead to. */
  links: string[];
  /** Whether a meta, an index or a record of ours shows the folder to be this tenant's. A folder of WAL files has none. */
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

export function isPurgeable(layout: Layout, tenant: string): boolean {
  return isTenantID(tenant) && !layout.reservedFolders.includes(tenant);
}

function listObjects({ store, database }: BlockAccess, tenant: string, onLink: OnLink): Promise<ObjectInfo[]> {
  if (!isPurgeable(database.layout, tenant)) throw new Error(`${JSON.stringify(tenant)} is not a tenant`);
  return listAll(store, `${tenant}/`, onLink);
}

/** What a purge would delete. It writes nothing. */
export async function readContents(bucket: BlockAccess, tenant: string): Promise<TenantContents> {
  const links: string[] = [];
  const objects = await listObjects(bucket, tenant, (key) => links.push(key));
  const paths = objects.map(({ key }) => key.split('/').slice(1));
  const { layout } = bucket.database;
  return {
    blocks: [...new Set(paths.map(([name]) => name).filter((name) => layout.isBlockID(name)))].sort(),
    objects: objects.length,
    bytes: bytesOf(objects),
    foreignObjects: paths.filter((path) => !isInLayout(layout, path.join('/'))).length,
    links: links.sort(),
    isTenant: await isTenant(bucket, tenant),
  };
}

async function isTenant(bucket: BlockAccess, tenant: string): Promise<boolean> {
  const listing = await listTenantFolder(bucket, tenant);
  for (const [blockID, { meta, marker }] of listing.blocks) {
    const kind = marker ? 'marker' : 'meta';
    if ((marker ?? meta) && (await readRecord(bucket, { tenantID: tenant, blockID }, kind))) return true;
  }
  return hasSignsOfTenant(bucket, tenant, listing);
}

/** From here on no job starts for the tenant, even if the purge is interrupted. */
export async function beginPurge({ store }: Bucket, tenant: string): Promise<void> {
  await setPause(store, { kind: 'purging', tenant });
}

/** Deletes some of the tenant's objects. None means that a whole listing found none. */
export async function purgeSome(bucket: Bucket, tenant: string): Promise<PurgeStep> {
  const { store } = bucket;
  const { layout } = bucket.database;
  const stageOf = (object: ObjectInfo): number => stageIn(layout, object);
  // An attempt that wakes after the purge has ended must not take what has arrived since.
  const listed = await listObjects(bucket, tenant, () => {});
  const purge = findPause(await listPauses(store), { kind: 'purging', tenant });
  if (!purge) return { objects: 0, bytes: 0, objectsLeft: 0, lateBlocks: 0 };

  const due = listed.sort((a, b) => stageOf(a) - stageOf(b)).slice(0, OBJECTS_PER_STEP);
  const late = due.filter(({ key, modifiedAt }) => key.endsWith(`/${layout.metaFile}`) && modifiedAt > purge.since);
  for (const stage of new Set(due.map(stageOf))) {
    await store.delete(due.filter((object) => stageOf(object) === stage).map(({ key }) => key));
  }
  return { objects: due.length, bytes: bytesOf(due), objectsLeft: listed.length - due.length, lateBlocks: late.length };
}

/** A commit counts only beside its intent, so intents go first. Then what leads readers to a block, then the block. */
function stageIn(layout: Layout, { key }: ObjectInfo): number {
  const file = key.slice(key.lastIndexOf('/') + 1);
  if (parseJobFile(file)?.kind === 'intent') return 0;
  if (layout.indexFiles.includes(file)) return 1;
  return isMetaFile(layout, file) ? 2 : 3;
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
