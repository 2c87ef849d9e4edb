import { HOUR } from '../../src/config/units.js';
import { planTenant } from '../../src/planning/plan.js';
import { tempo } from '../../src/tempo/database.js';
import { loadFlags } from '../helpers/data/settings-files.js';

export const NOW = Date.parse('2030-06-15T12:30:00Z');
export const PROVIDER = 'backend_scheduler.provider.compaction';

export function hoursAgo(hours: number) {
  return new Date(NOW - hours * HOUR).toISOString();
}

export function block(blockID: string, { age = 2, ...fields } = {}) {
  return {
    format: 'vParquet4',
    blockID,
    tenantID: 't',
    startTime: hoursAgo(age + 0.1),
    endTime: hoursAgo(age),
    totalObjects: 10,
    size: 1000,
    compactionLevel: 0,
    indexPageSize: 0,
    totalRecords: 1,
    bloomShards: 1,
    footerSize: 100,
    dedicatedColumns: [],
    replicationFactor: 0,
    ...fields,
  };
}

export function plan(blocks, flags = {}, now = NOW) {
  return planTenant(tempo, { tenant: 't', live: [], retired: [], ...blocks }, loadFlags(flags), now);
}

export function idsOf(jobs) {
  return jobs.map((job) => job.blocks);
}

/** A block that covers the given clock times of one day, which by default is two days before `NOW`. */
export function between(blockID: string, from: string, to: string, { day = '2030-06-13', ...fields } = {}) {
  return block(blockID, { startTime: `${day}T${from}:00Z`, endTime: `${day}T${to}:00Z`, ...fields });
}
