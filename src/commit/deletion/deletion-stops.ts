import { includesTenant, tenantPolicy } from '../../config/settings.js';
import { whyNotDestroy } from '../control/cycle-settings.js';
import { listPauses, pausedFor } from '../control/pauses.js';
import type { Bucket } from '../database.js';

/** Every delete and sweep asks here first. Undefined means that it may go ahead. */
export async function whyNothingIsDeleted(bucket: Bucket, tenant: string): Promise<string | undefined> {
  if (await whyNotDestroy(bucket)) return "this process's settings differ from the cycle's";
  return whyRetentionIsOff(bucket, tenant);
}

/** Then nothing expires either. */
export async function whyRetentionIsOff({ store, settings }: Bucket, tenant: string): Promise<string | undefined> {
  if (!includesTenant(settings, tenant)) return 'the settings leave this tenant out';
  if (tenantPolicy(settings, tenant).disabled.value) return 'compaction_disabled is set';
  return pausedFor(await listPauses(store), tenant).retention;
}
