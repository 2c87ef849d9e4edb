// One process for each size, so that the peak memory is that size's own. It runs the built code, as a worker does.
import { planJobs, pollTenants } from '../../dist/activities/polling/polling.js';
import { PackedMemory } from '../../dist/commit/poll/packed-memory.js';
import { tempo } from '../../dist/tempo/database.js';
import { loadSettings } from '../../dist/tempo/settings/load.js';
import { ownPeakBytes } from '../children/peak-memory.cjs';
import { syntheticStore } from './synthetic-store.js';

const TENANTS_PER_BATCH = 50;
const [tenants, blocksEach] = process.argv.slice(2, 4).map(Number);
const settings = loadSettings({ flags: [{ name: 'tamp.strategy', value: process.argv[4] }] });
const { store, requests } = syntheticStore(tenants, blocksEach, Date.now());
const bucket = { store, database: tempo, settings, clock: Date.now, memory: new PackedMemory() };
const claims = (await store.listFolders('')).map((tenant) => ({ tenant }));

let largestPayload = 0;
let outstanding = 0;

async function cpuSecondsOf(work: () => Promise<unknown>) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

async function poll() {
  outstanding = 0;
  for (let first = 0; first < claims.length; first += TENANTS_PER_BATCH) {
    const result = await pollTenants(bucket, claims.slice(first, first + TENANTS_PER_BATCH));
    if (result.faults.length > 0) throw new Error(result.faults[0].message);
    largestPayload = Math.max(largestPayload, JSON.stringify(result).length);
    for (const backlog of result.backlogs) outstanding += backlog.outstandingBlocks;
  }
}

const cold = await cpuSecondsOf(poll);
Object.assign(requests, { list: 0, get: 0, put: 0 });
const warm = await cpuSecondsOf(poll);
const warmRequests = { ...requests };
const plan = await planJobs(bucket, { ...claims[0], readOnly: true, maxCompactJobs: 1000, maxRetentionJobs: 10 });
largestPayload = Math.max(largestPayload, JSON.stringify(plan).length);
const peakBytes = ownPeakBytes();
console.log(JSON.stringify({ cold, warm, warmRequests, outstanding, largestPayload, peakBytes }));
