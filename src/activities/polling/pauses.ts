import {
  describePause,
  findPause,
  listPauses,
  type Pause,
  type Paused,
  pausedFor,
} from '../../commit/control/pauses.js';
import type { Bucket } from '../../commit/database.js';
import type { Blocklist } from '../../commit/poll/blocklist.js';
import { withoutPaused } from '../../planning/pauses.js';
import type { TenantPlan } from '../../planning/types.js';
import { warnOnce } from './findings.js';

/** Each step has a `Bucket` of its own, so the pauses are listed once for a step, whatever its number of tenants. */
const pausesOfStep = new WeakMap<Bucket, Promise<Pause[]>>();

function pausesOf(bucket: Bucket): Promise<Pause[]> {
  if (!pausesOfStep.has(bucket)) pausesOfStep.set(bucket, listPauses(bucket.store));
  return pausesOfStep.get(bucket)!;
}

export async function readPaused(bucket: Bucket, tenant: string): Promise<Paused> {
  return pausedFor(await pausesOf(bucket), tenant);
}

/** Takes the paused work out of a plan, and tells the operator of pauses and of blocks that came after a purge. */
export async function obeyPauses(bucket: Bucket, { tenant, live }: Blocklist, plan: TenantPlan): Promise<TenantPlan> {
  const pauses = await pausesOf(bucket);
  const [paused, purged] = [pausedFor(pauses, tenant), findPause(pauses, { kind: 'purged', tenant })];
  for (const reason of Object.values(paused)) warnOnce(`Some work is stopped: ${reason}`);
  if (purged && live.length > 0) {
    warnOnce(`Blocks have arrived although ${describePause(purged)}. Stop its writers, and purge it again.`);
  }
  return withoutPaused(plan, paused);
}
