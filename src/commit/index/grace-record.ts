import { z } from 'zod';
import type { ObjectStore } from '../../storage/object-store.js';
import { decodeJson, getRecord } from '../json.js';
import { GRACE_FILE, INDEX_FILES, tenantKey } from '../layout.js';
import { readIndexFile } from './read-index.js';
import { InvalidIndexError } from './tenant-index.js';

/** Room for half a million retired blocks. */
const MAX_GRACE_BYTES = 64 << 20;

const graceSchema = z.object({
  version: z.literal(1),
  /** The versions of the index files that were written just before this record, by file name. */
  indexes: z.record(z.string(), z.string()),
  /** By block id: since when, by the store's clock, the indexes have shown the block as compacted. */
  blocks: z.record(z.string(), z.object({ marker: z.string(), since: z.number() })),
});

export type GraceRecord = z.infer<typeof graceSchema>;
export type GracePeriods = GraceRecord['blocks'];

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
 * The periods of a record that still run, given the index files' present versions. Tempo or a slow poller may have
 * written another index since. A period survives that unless the index has the block live; if a file is missing or
 * damaged, readers keep a list of unknown age, and none survives.
 */
export async function unbrokenPeriods(
  store: ObjectStore,
  tenant: string,
  record: GraceRecord,
  versions: ReadonlyMap<string, string | undefined>,
): Promise<GracePeriods> {
  const periods = { ...record.blocks };
  for (const file of INDEX_FILES.filter((file) => versions.get(file) !== record.indexes[file])) {
    const index = await readIndexFile(store, tenant, file).catch((error: unknown) => {
      if (!(error instanceof InvalidIndexError)) throw error;
    });
    if (!index) return {};
    for (const { meta } of index.live) delete periods[meta.blockID];
  }
  return periods;
}
