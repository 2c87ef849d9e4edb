import { type ObjectStore, ObjectTooLargeError } from '../../storage/object-store.js';
import { decodeJsonIndex } from '../../tempo/blocklist/index-json.js';
import { decodeProtoIndex } from '../../tempo/blocklist/index-proto.js';
import type { BlockRecord } from '../blocks/block-record.js';
import { type IndexFile, JSON_INDEX_FILE, PROTO_INDEX_FILE, tenantKey } from '../layout.js';
import { InvalidIndexError, MAX_INDEX_FILE_BYTES, type TenantIndex } from './tenant-index.js';

/** Undefined if the file does not exist. Throws `InvalidIndexError` if it is damaged. */
export async function readIndexFile(
  store: ObjectStore,
  tenant: string,
  file: IndexFile,
): Promise<TenantIndex | undefined> {
  const object = await store.get(tenantKey(tenant, file), MAX_INDEX_FILE_BYTES).catch((error: unknown) => {
    throw error instanceof ObjectTooLargeError ? new InvalidIndexError(error.message) : error;
  });
  return object && (file === PROTO_INDEX_FILE ? decodeProtoIndex : decodeJsonIndex)(object.bytes);
}

/** As in Tempo, the JSON is read only if there is no protobuf index, and never rescues a damaged one. */
export async function readIndex(store: ObjectStore, tenant: string): Promise<TenantIndex | undefined> {
  return (await readIndexFile(store, tenant, PROTO_INDEX_FILE)) ?? readIndexFile(store, tenant, JSON_INDEX_FILE);
}

/** None if Tempo wrote the index, or if it is damaged: the metas themselves are then read again. */
export async function recallRecords(store: ObjectStore, tenant: string): Promise<BlockRecord[]> {
  try {
    const index = await readIndexFile(store, tenant, JSON_INDEX_FILE);
    return index ? [...index.live, ...index.compacted].flatMap(({ record }) => record ?? []) : [];
  } catch (error) {
    if (error instanceof InvalidIndexError) return [];
    throw error;
  }
}
