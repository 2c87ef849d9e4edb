// A delete that is inferred from an absence needs two sightings a day apart. The first is kept as a file, so that the
// store's clock dates it and every process knows of it.

import type { Bucket } from '../database.js';
import { ORPHAN_GRACE_MS } from '../jobs/job.js';
import { encodeJson } from '../json.js';
import { type Sighting, sightingFile, tenantKey } from '../layout.js';
import type { Problem, WhyStopped } from '../poll/blocklist.js';
import type { TenantPoll } from '../poll/read-blocklist.js';
import { type Repair, runRepairs } from '../poll/repairs.js';
import { readStoreClock } from '../store-clock.js';

export interface Suspect extends Sighting {
  key: string;
  /** Such as "it has no meta". */
  finding: string;
  /** Looks again, at `now` by the store's clock, and deletes. False if it no longer may. */
  remove(now: number): Promise<boolean>;
}

/** Notes each new suspect, removes those that were noted a day ago, and forgets what is no longer suspect. */
export function reviewSuspects(
  bucket: Bucket,
  { tenant, listing }: TenantPoll,
  suspects: Suspect[],
  whyStopped: WhyStopped,
): Promise<Problem[]> {
  const { store, clock } = bucket;
  let storeClock: Promise<number> | undefined;

  const removeIfDue = async (suspect: Suspect, key: string): Promise<boolean> => {
    const now = await (storeClock ??= readStoreClock(store));
    const sighting = await store.head(key);
    if (!sighting || now - sighting.modifiedAt <= ORPHAN_GRACE_MS || !(await suspect.remove(now))) return false;
    await store.delete([key]);
    return true;
  };

  const fateOf = async (suspect: Suspect): Promise<string> => {
    const [file, { kind, blockID }] = [sightingFile(suspect), suspect];
    const [key, seenAt] = [tenantKey(tenant, file), listing.sightings.get(file)];
    if (seenAt === undefined) await store.putIfAbsent(key, encodeJson({ version: 1, kind, blockID }));
    const waits = 'is deleted if that is still so a day after it was first seen';
    if (seenAt === undefined || Math.max(clock(), listing.lastModifiedAt) - seenAt <= ORPHAN_GRACE_MS) return waits;
    const stopped = await whyStopped();
    if (stopped) return `is not deleted, because ${stopped}`;
    return (await removeIfDue(suspect, key)) ? 'was deleted, since that was so a day ago too' : waits;
  };

  const current = new Set(suspects.map(sightingFile));
  const cleared = [...listing.sightings.keys()].filter((file) => !current.has(file));
  return runRepairs([
    ...cleared.map((file) => tenantKey(tenant, file)).map((key) => ({ key, run: () => store.delete([key]) })),
    ...suspects.map((suspect): Repair => {
      const { key, blockID, finding } = suspect;
      return {
        key,
        run: async () => ({ kind: 'orphan', key, blockID, message: `${finding}, and ${await fateOf(suspect)}` }),
      };
    }),
  ]);
}
