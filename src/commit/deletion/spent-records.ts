import { tenantPolicy } from '../../config/settings.js';
import { DATA_FILE } from '../../tempo/block/keys.js';
import { readRedaction } from '../../tempo/redaction/redactions.js';
import { hasFile } from '../blocks/block-files.js';
import type { Bucket } from '../bucket.js';
import { holdsForAll } from '../concurrency.js';
import { tenantKey } from '../layout.js';
import type { TenantPoll } from '../poll/read-blocklist.js';
import { runRepairs } from '../poll/repairs.js';
import { retentionForDeletes } from '../retention/retention-hold.js';
import { parseRedactionFile, parseRestoredFile } from '../operator-layout.js';
import { readStoreClock } from '../store-clock.js';
import type { Problem } from '../types.js';
import type { WhyStopped } from './sightings.js';

/**
 * Removes the record of a restore once its block is deleted. That of a redaction stays for the tenant's retention as
 * well: until then its blocks could be put back from a backup and be served.
 */
export function clearSpentRecords(bucket: Bucket, poll: TenantPoll, whyStopped: WhyStopped): Promise<Problem[]> {
  const { store, settings, clock, memory } = bucket;
  const { tenant, listing } = poll;
  const isGone = async (blockID: string): Promise<boolean> =>
    !listing.blocks.get(blockID)?.hasData &&
    !poll.linked.has(blockID) &&
    !(await hasFile(store, { tenantID: tenant, blockID }, DATA_FILE));

  const isOlder = (file: string, retentionMs: number | null, now: number): boolean =>
    retentionMs !== null && now - listing.writtenAt.get(file)! > retentionMs;
  const looksOutdated = (file: string): boolean =>
    isOlder(file, tenantPolicy(settings, tenant).retentionMs.value, clock());
  const isOutdated = async (file: string): Promise<boolean> =>
    looksOutdated(file) &&
    isOlder(file, (await retentionForDeletes(bucket, tenant)).retentionMs, await readStoreClock(store));

  const isSpent = async (file: string): Promise<boolean> => {
    const id = parseRedactionFile(file);
    if (!id) return isGone(parseRestoredFile(file)!);
    if (memory.get(tenant)?.barred?.get(file)?.blocks.length && !looksOutdated(file)) return false;
    const copies = (await readRedaction(store, { tenant, id }))?.copies;
    if (!copies || copies.length === 0) return copies !== undefined;
    return (await isOutdated(file)) && (await holdsForAll(copies, isGone)) && !(await whyStopped());
  };

  const files = [...listing.versions.keys()].filter((file) => parseRedactionFile(file) ?? parseRestoredFile(file));
  return runRepairs(
    files.map((file) => ({
      key: tenantKey(tenant, file),
      async run(): Promise<void> {
        if (await isSpent(file)) await store.delete([tenantKey(tenant, file)]);
      },
    })),
  );
}
