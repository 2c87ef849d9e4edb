// Which blocks held a trace when it was redacted. One of them that is put back from a backup must not be served.

import { type ObjectStore, ObjectTooLargeError } from '../storage/object-store.js';
import type { BlockRecord } from './block-record.js';
import type { TenantMemory } from './bucket.js';
import { inParallel } from './concurrency.js';
import type { TenantListing } from './listing.js';
import { readRedaction, UnreadableRedactionError, writeRedaction } from './redactions.js';
import { parseRedactionFile } from './steering-layout.js';

type Barred = NonNullable<TenantMemory['barred']>;

/** A record is read again only when the listing shows that it has changed. */
export async function readBarred(
  store: ObjectStore,
  tenant: string,
  listing: TenantListing,
  known: TenantMemory,
): Promise<Barred> {
  const barred: Barred = new Map();
  await inParallel(listing.versions, async ([file, version]) => {
    const [id, earlier] = [parseRedactionFile(file), known.barred?.get(file)];
    if (!id) return;
    barred.set(file, earlier?.version === version ? earlier : { version, blocks: await readCopies(store, tenant, id) });
  });
  return barred;
}

/** A redaction lists the blocks that are left when it ends. One that is deleted before then gets a record of its own. */
export async function barIfRedacted(store: ObjectStore, { meta, retirement }: BlockRecord): Promise<void> {
  const { tenantID: tenant, blockID } = meta;
  if (!retirement?.redaction || (await readCopies(store, tenant, retirement.redaction)).includes(blockID)) return;
  await writeRedaction(store, { tenant, id: `of-${blockID}` }, { traceIDs: [], copies: [blockID] });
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
