import { ObjectTooLargeError } from '../../storage/object-store.js';
import type { BlockRecord } from '../blocks/block-record.js';
import type { BlockAccess } from '../database.js';
import { fullestIndexFile, tenantKey } from '../layout.js';
import type { Meta } from '../meta.js';
import { InvalidIndexError, MAX_INDEX_FILE_BYTES, type TenantIndex } from './tenant-index.js';

/** Undefined if the file does not exist. Throws `InvalidIndexError` if it is damaged. */
export async function readIndexFile<M extends Meta>(
  { store, database }: BlockAccess<M>,
  tenant: string,
  file: string,
): Promise<TenantIndex<M> | undefined> {
  const object = await store.get(tenantKey(tenant, file), MAX_INDEX_FILE_BYTES).catch((error: unknown) => {
    throw error instanceof ObjectTooLargeError ? new InvalidIndexError(error.message) : error;
  });
  return object && database.decodeIndex(file, object.bytes, tenant);
}

/** The same, for a caller to whom a damaged index is as good as none. */
export function readIndexFileIfSound(
  bucket: BlockAccess,
  tenant: string,
  file: string,
): Promise<TenantIndex | undefined> {
  return readIndexFile(bucket, tenant, file).catch((error: unknown) => {
    if (error instanceof InvalidIndexError) return undefined;
    throw error;
  });
}

/** As the database's readers do, it takes the first file that exists. A later one never rescues a damaged one. */
export async function readIndex<M extends Meta>(
  bucket: BlockAccess<M>,
  tenant: string,
): Promise<TenantIndex<M> | undefined> {
  for (const file of bucket.database.layout.indexFiles) {
    const index = await readIndexFile(bucket, tenant, file);
    if (index) return index;
  }
  return undefined;
}

/** None if another compactor wrote the index, or if it is damaged: the metas themselves are then read again. */
export async function recallRecords(bucket: BlockAccess, tenant: string): Promise<BlockRecord[]> {
  const index = await readIndexFileIfSound(bucket, tenant, fullestIndexFile(bucket.database.layout));
  return index ? [...index.live, ...index.compacted].flatMap(({ record }) => record ?? []) : [];
}
