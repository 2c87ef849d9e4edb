import { setHandler } from '@temporalio/workflow';
import type { PurgeReport } from '../../activities/on-request/types.js';
import { commitActivities } from '../activities.js';
import { progressQuery } from '../messages.js';

/** After this many passes over the whole tenant, something is writing to it as fast as it is emptied. */
const MAX_PASSES = 10;

/** Deletes a tenant's objects until a listing finds none. Another run takes up where an interrupted one stopped. */
export async function purgeTenant(tenant: string): Promise<PurgeReport> {
  const report: PurgeReport = { tenant, objects: 0, bytes: 0, objectsLeft: 0, lateBlocks: 0, done: false };
  setHandler(progressQuery, () => ({ done: report.objects, total: report.objects + report.objectsLeft }));

  await commitActivities.beginPurge(tenant);
  for (let passes = 0; passes < MAX_PASSES;) {
    const step = await commitActivities.purgeSome(tenant);
    report.objects += step.objects;
    report.bytes += step.bytes;
    report.lateBlocks += step.lateBlocks;
    report.objectsLeft = step.objectsLeft;
    if (step.objects === 0) {
      await commitActivities.endPurge(tenant);
      return { ...report, done: true };
    }
    if (step.objectsLeft === 0) passes += 1;
  }
  return report;
}
