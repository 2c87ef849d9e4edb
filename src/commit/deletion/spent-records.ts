import type { ObjectStore } from '../../storage/object-store.js';
import { isDataGone } from '../blocks/block-files.js';
import type { BlockAccess, Polled } from '../database.js';
import { parseRestoredFile, tenantKey } from '../layout.js';
import type { Problem } from '../poll/blocklist.js';
import { runRepairs } from '../poll/repairs.js';

/** The note of a restore keeps its block from being restored twice, and so goes once that block is deleted. */
export function clearRestoredNotes(bucket: BlockAccess, poll: Polled): Promise<Problem[]> {
  return clearSpentRecords(bucket.store, poll, parseRestoredFile, (blockID) => isDataGone(bucket, poll, blockID));
}

/** Deletes the tenant's records of one kind that have lost their purpose. `idOf` picks them out by their names. */
export function clearSpentRecords(
  store: ObjectStore,
  { tenant, listing }: Polled,
  idOf: (file: string) => string | undefined,
  isSpent: (id: string, file: string) => Promise<boolean>,
): Promise<Problem[]> {
  return runRepairs(
    [...listing.versions.keys()].filter(idOf).map((file) => ({
      key: tenantKey(tenant, file),
      async run(): Promise<void> {
        if (await isSpent(idOf(file)!, file)) await store.delete([tenantKey(tenant, file)]);
      },
    })),
  );
}
