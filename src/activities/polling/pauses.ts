import type { Bucket } from '../../commit/bucket.js';
import {
  describeSwitch,
  findSwitch,
  listSwitches,
  type Paused,
  pausedFor,
  type Switch,
} from '../../commit/control/pauses.js';
import type { Blocklist } from '../../commit/types.js';
import { withoutPaused } from '../../planning/pauses.js';
import type { TenantPlan } from '../../planning/types.js';
import { warnOnce } from './findings.js';

/** Each step has a `Bucket` of its own, so the switches are listed once for a step, whatever its number of tenants. */
const switchesOfStep = new WeakMap<Bucket, Promise<Switch[]>>();

function switchesOf(bucket: Bucket): Promise<Switch[]> {
  if (!switchesOfStep.has(bucket)) switchesOfStep.set(bucket, listSwitches(bucket.store));
  return switchesOfStep.get(bucket)!;
}

export async function readPaused(bucket: Bucket, tenant: string): Promise<Paused> {
  return pausedFor(await switchesOf(bucket), tenant);
}

/** Takes the paused work out of a plan, and tells the operator of pauses and of blocks that came after a purge. */
export async function obeySwitches(bucket: Bucket, { tenant, live }: Blocklist, plan: TenantPlan): Promise<TenantPlan> {
  const switches = await switchesOf(bucket);
  const [paused, purged] = [pausedFor(switches, tenant), findSwitch(switches, { kind: 'purged', tenant })];
  for (const reason of Object.values(paused)) warnOnce(`Some work is stopped: ${reason}`);
  if (purged && live.length > 0) {
    warnOnce(`Blocks have arrived although ${describeSwitch(purged)}. Stop its writers, and purge it again.`);
  }
  return withoutPaused(plan, paused);
}
