// Which blocks held a trace when it was redacted. One of them that is put back from a backup must not be served.

import type { BlockRecord } from '../../commit/blocks/block-record.js';
import { inParallel } from '../../commit/concurrency.js';
import type { Bucket } from '../../commit/database.js';
import { tenantKey } from '../../commit/layout.js';
import type { Barred } from '../../commit/memory.js';
import type { TenantListing } from '../../commit/poll/listed.js';
import { listAll, type ObjectStore, ObjectTooLargeError } from '../../storage/object-store.js';
import {
  parseRedactionFile,
  readRedaction,
  REDACTION_PREFIX,
  UnreadableRedactionError,
  writeLoneRecord,
} from './redactions.js';

/** A record is read again only when the listing shows that it has changed. */
export async function readBarred(
  store: ObjectStore,
  tenant: string,
  listing: Pick<TenantListing, 'versions'>,
  known?: Barred,
): Promise<Barred> {
  const barred: Barred = new Map();
  await inParallel(listing.versions, async ([file, version]) => {
    const [id, earlier] = [parseRedactionFile(file), known?.get(file)];
    if (!id) return;
    barred.set(file, earlier?.version === version ? earlier : { version, blocks: await readCopies(store, tenant, id) });
  });
  return barred;
}

/** A job may have been planned before a redaction, and find its input live again. Its output would not be barred. */
export async function isAnyBarred({ store, memory }: Bucket, tenant: string, blockIDs: string[]): Promise<boolean> {
  const records = await listAll(store, tenantKey(tenant, REDACTION_PREFIX));
  const versions = new Map(records.map(({ key, version }) => [key.slice(tenant.length + 1), version]));
  const barred = await readBarred(store, tenant, { versions }, memory.get(tenant)?.barred);
  return [...barred.values()].some(({ blocks }) => blockIDs.some((id) => blocks.includes(id)));
}

/** A redaction lists the blocks that are left when it ends. One that is deleted before then gets a record of its own. */
export async function barIfRedacted(store: ObjectStore, { meta, retirement }: BlockRecord): Promise<void> {
  const { tenantID: tenant, blockID } = meta;
  if (!retirement?.redaction || (await readCopies(store, tenant, retirement.redaction)).includes(blockID)) return;
  await writeLoneRecord(store, meta);
}

async function readCopies(store: ObjectStore, tenant: string, id: string): Promise<string[]> {
  try {
    return (await readRedaction(store, { tenant, id }))?.copies ?? [];
  } catch (error) {
    // Each poll reports it, when it comes to clear the spent records.
    if (error instanceof UnreadableRedactionError || error instanceof ObjectTooLargeError) return [];
    throw error;
  }
}
