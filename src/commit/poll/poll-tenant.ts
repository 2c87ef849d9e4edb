import { tenantPolicy } from '../../config/settings.js';
import { clearStrandedFlags } from '../../tempo/builder/stored/built-blocks.js';
import type { Bucket } from '../bucket.js';
import { whyNothingIsDeleted } from '../deletion/deletion-stops.js';
import { clearSpentRecords } from '../deletion/spent-records.js';
import { sweepTenant } from '../deletion/sweep.js';
import { writeIndex } from '../index/write-index.js';
import { recoverBlocks, recoverJobs } from '../jobs/recover.js';
import { recordRetention } from '../retention/retention-hold.js';
import { readBlocklist, type TenantPoll } from './read-blocklist.js';
import { reviewMarks } from './review-marks.js';

/**
 * One poll of a running compactor: settle half-done jobs, list the blocks, write the index, tidy up. A listing that
 * fails leaves the last index in place.
 */
export async function pollTenant(bucket: Bucket, tenant: string): Promise<TenantPoll> {
  for (let failures = 0; ; failures++) {
    try {
      return await refreshAndFollowUp(bucket, tenant);
    } catch (error) {
      if (failures >= bucket.settings.poll.tolerateConsecutiveErrors) throw error;
    }
  }
}

/** Only a retired block can come back, so a poll that has retired one whose data is needed does not wait for the next. */
async function refreshAndFollowUp(bucket: Bucket, tenant: string): Promise<TenantPoll> {
  const first = await refreshOnce(bucket, tenant);
  if (!first.toRetire.some(({ isNeeded }) => isNeeded)) return first;
  const second = await refreshOnce(bucket, tenant);
  const news = first.problems.filter(({ kind }) => kind === 'put-back' || kind === 'newly-quarantined');
  return { ...second, problems: [...news, ...second.problems] };
}

async function refreshOnce(bucket: Bucket, tenant: string): Promise<TenantPoll> {
  const jobProblems = await recoverJobs(bucket, tenant);
  const poll = await readBlocklist(bucket, tenant);
  if (!poll.isTenant) return { ...poll, problems: [...jobProblems, ...poll.problems] };

  await writeIndex(bucket, poll);
  const problems = [jobProblems, poll.problems, await recoverBlocks(bucket, poll), await reviewMarks(bucket, poll)];
  problems.push(await recordRetention(bucket, poll));
  let stopped: Promise<string | undefined> | undefined;
  const whyStopped = (): Promise<string | undefined> => (stopped ??= whyNothingIsDeleted(bucket, tenant));
  problems.push(await clearStrandedFlags(bucket, poll), await clearSpentRecords(bucket, poll, whyStopped));
  if (!tenantPolicy(bucket.settings, tenant).disabled.value) problems.push(await sweepTenant(bucket, poll, whyStopped));
  return { ...poll, problems: problems.flat() };
}
