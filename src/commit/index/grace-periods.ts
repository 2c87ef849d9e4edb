import type { ObjectStore } from '../../storage/object-store.js';
import type { BlockAccess } from '../database.js';
import { decodeJson, getRecord } from '../json.js';
import { GRACE_FILE, tenantKey } from '../layout.js';
import { type GracePeriods, type GraceRecord, graceSchema } from './grace-record.js';
import { readIndexFileIfSound } from './read-index.js';

/** Room for half a million retired blocks. */
const MAX_GRACE_BYTES = 64 << 20;

export interface StoredGrace {
  record: GraceRecord;
  modifiedAt: number;
}

/** A damaged record counts as none, so every grace period starts again. */
export async function readGrace(store: ObjectStore, tenant: string): Promise<StoredGrace | undefined> {
  const object = await getRecord(store, tenantKey(tenant, GRACE_FILE), MAX_GRACE_BYTES);
  const record = object && decodeJson(graceSchema, object.bytes);
  return record && { record, modifiedAt: object.modifiedAt };
}

/**
 * The periods of a record that still run, given the index files' present versions. Another compactor or a slow poll may have
 * written another index since. A period survives that unless the index has the block live; if a file is missing or
 * damaged, readers keep a list of unknown age, and none survives.
 */
export async function unbrokenPeriods(
  bucket: BlockAccess,
  tenant: string,
  record: GraceRecord,
  versions: ReadonlyMap<string, string | undefined>,
): Promise<GracePeriods> {
  const periods = { ...record.blocks };
  for (const file of bucket.database.layout.indexFiles.filter((file) => versions.get(file) !== record.indexes[file])) {
    const index = await readIndexFileIfSound(bucket, tenant, file);
    if (!index) return {};
    for (const { meta } of index.live) delete periods[meta.blockID];
  }
  return periods;
}
