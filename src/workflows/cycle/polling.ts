import { isCancellation, log } from '@temporalio/workflow';
import type { Fault } from '../../activities/types.js';
import { steps } from '../activities.js';
import { describeFailure } from '../failures.js';
import { Sweep, type SweepChore } from './state/listing-pass.js';
import { addCounts } from './state/run-totals.js';
import type { Schedule } from './state/schedule.js';

/** Between them, the tenants' plans hold a few jobs for each slot. */
const JOBS_PER_PLAN = { fewest: 4, fewestInAll: 32, perSlot: 4 };
/** A larger tenant takes longer to list, and so gets a deeper queue. */
const PRIORITY_PER_QUEUED_JOB = 200;

/** A poll lists every tenant, writes its index and measures its backlog. It also reads the settings. */
export async function beginPoll(schedule: Schedule): Promise<void> {
  const { chores, polls } = schedule;
  chores.begun('poll');
  schedule.pollStarted(Date.now());
  try {
    const { tenants, pacing } = await steps.listTenants();
    schedule.pacing = pacing;
    if (pacing.lookIntervalMs > 0) chores.due.nextLookAt ||= Date.now() + pacing.lookIntervalMs;
    addSweep(schedule, 'poll', polls.stillDue(tenants));
  } catch (error) {
    schedule.tallies.faultFound(faultOf('The bucket could not be listed', error));
    schedule.pollEnded(false);
    chores.ended('poll');
  }
}

/** A measurement writes the indexes that jobs have outdated, and measures those tenants' backlogs. */
export function beginMeasurement(schedule: Schedule): void {
  schedule.chores.begun('measure');
  schedule.chores.timeMeasurement(undefined);
  addSweep(schedule, 'measure', [...schedule.staleIndexes]);
}

/** A look finds the new blocks of the tenants with the leveled strategy, and writes nothing. */
export async function beginLook(schedule: Schedule): Promise<void> {
  const { chores } = schedule;
  chores.begun('look');
  chores.due.nextLookAt = Date.now() + schedule.pacing.lookIntervalMs;
  try {
    const tenants = (await steps.listLeveledTenants()).filter((tenant) => !schedule.listing.has(tenant));
    const hasQueue = (tenant: string): boolean => Boolean(schedule.tenants.get(tenant)?.queued.length);
    for (const tenant of tenants.filter(hasQueue)) schedule.blocksArrived(tenant);
    const idle = tenants.filter((tenant) => !hasQueue(tenant));
    addSweep(schedule, 'look', idle);
  } catch (error) {
    log.warn(`Could not look for new blocks: ${describeFailure(error)}`);
    chores.ended('look');
  }
}

function addSweep({ chores, workforce }: Schedule, chore: SweepChore, tenants: string[]): void {
  chores.sweeps.push(new Sweep(chore, tenants, workforce.all.length));
}

export async function listBatch(schedule: Schedule, sweep: Sweep, tenants: string[]): Promise<void> {
  const purpose = sweep.chore === 'look' ? 'look' : 'poll';
  const poll = sweep.chore === 'poll' ? schedule.polls.current : undefined;
  const claims = tenants.map((tenant) => schedule.listingStarted(tenant, Date.now(), purpose));
  const summary = tenants.length === 1 ? tenants[0] : `${tenants.length} tenants`;
  sweep.batchBegun(tenants);
  try {
    const result = await steps.pollTenants.executeWithOptions({ summary }, [claims]);
    schedule.tenantsPolled(tenants, result, poll?.admitsWork ?? schedule.pacing.runIntervalMs === 0);
    if (poll) addCounts(poll.census, result.census);
  } catch (error) {
    schedule.tenantsPolled(tenants, { backlogs: [], faults: [faultOf(`${summary} could not be polled`, error)] });
  }
  sweep.batchEnded();
}

/** A poll that was cut short leaves the rest to the next run. */
export function endSweep(schedule: Schedule, { chore, tenants, left }: Sweep): void {
  schedule.chores.ended(chore);
  if (chore === 'poll') {
    if (left.size === 0) schedule.pollEnded(true);
    else schedule.polls.interrupted(tenants, left);
  } else if (chore === 'measure') {
    const { outstandingBlocks, running } = schedule;
    log.info('Measured the backlog', { outstandingBlocks, runningJobs: running.size });
  }
}

/** Lists one tenant and queues its next jobs. */
export async function planTenant(
  schedule: Schedule,
  tenant: string,
  { mustFinish }: { mustFinish: boolean },
): Promise<void> {
  const { workforce, tenants, pacing, chores } = schedule;
  const inAll = Math.max(JOBS_PER_PLAN.fewestInAll, JOBS_PER_PLAN.perSlot * workforce.slots);
  const bySize = (tenants.get(tenant)?.priority ?? 0) / PRIORITY_PER_QUEUED_JOB;
  const request = {
    ...schedule.listingStarted(tenant, Date.now(), 'plan'),
    maxCompactJobs: Math.ceil(Math.max(JOBS_PER_PLAN.fewest, inAll / tenants.size, bySize)),
    maxRetentionJobs: pacing.retentionSlots,
  };
  if (mustFinish) chores.awaitedPlans.add(tenant);
  try {
    schedule.tenantPlanned(await steps.planJobs.executeWithOptions({ summary: tenant }, [request]));
  } catch (error) {
    const faults = [{ ...faultOf('The tenant could not be planned', error), tenant }];
    schedule.tenantsPolled([tenant], { backlogs: [], faults });
  }
  chores.awaitedPlans.delete(tenant);
}

function faultOf(what: string, error: unknown): Fault {
  const message = `${what}: ${describeFailure(error)}`;
  if (!isCancellation(error)) log.error(message);
  return { message };
}
