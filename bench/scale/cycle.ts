// The real cycle, activities and commit protocol on a real Temporal server. The store is in memory, and a merge
// only copies a few bytes, or waits.
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes, formatCount, formatTable } from '../../src/cli/terminal/output.js';
import { largestPayload } from '../../test/helpers/data/payloads.js';
import { type CycleRig, type RigSettings, startCycleRig } from '../../test/helpers/rigs/cycle-rig.js';
import { eventually } from '../../test/helpers/wait.js';

const HOUR = 3_600_000;
const PATIENCE_MS = HOUR;
/** In the middle of a window that is over a day old. */
const OLD = (Math.floor(Date.now() / HOUR) - 48.5) * HOUR;
/** Each job's output is final, so the number of jobs is known. */
const ONE_LEVEL = { maxLevel: '1', maxJobsPerTenant: '100000' };

async function withRig<Result>(address: string, settings: RigSettings, use: (rig: CycleRig) => Promise<Result>) {
  const rig = await startCycleRig(address, settings);
  try {
    return await use(rig);
  } finally {
    await rig.stop();
  }
}

function listOf(facts: Record<string, string>) {
  return formatTable(['Measure', 'Result'], Object.entries(facts), ['Result']).join('\n');
}

/** A writer adds a block every half second to a tenant that has 1,000 old ones. All of leveled's keys are defaults. */
export function measureLatency(address: string, seconds = 45) {
  return withRig(address, { 'tamp.strategy': 'leveled' }, async (rig) => {
    for (let n = 0; n < 1000; n++) await rig.addBlocks('steady', 1, OLD - n * HOUR);
    await rig.run();
    await rig.settled();

    const arrivals = new Map<string, number>();
    const waits: number[] = [];
    const lists = { tenant: 0, root: 0 };
    rig.interceptStore(async (call, perform) => {
      const result = await perform();
      const [, blockID, file] = call.key.split('/');
      if (call.operation === 'list' && call.key === 'steady/') lists.tenant += 1;
      if (call.operation === 'listFolders') lists.root += 1;
      if (call.operation === 'putIfAbsent' && file === 'meta.compacted.json' && arrivals.has(blockID)) {
        waits.push((Date.now() - arrivals.get(blockID)!) / 1000);
        arrivals.delete(blockID);
      }
      return result;
    });
    const write = async () => arrivals.set((await rig.addBlocks('steady', 1))[0], Date.now());
    const startedAt = Date.now();
    while (Date.now() < startedAt + seconds * 1000) await Promise.all([write(), sleep(500)]);
    const perMinute = (count: number) => ((count * 60) / seconds).toFixed(0);
    const cost = {
      'List pages of the tenant a minute': perMinute(lists.tenant),
      'Lists of the root a minute': perMinute(lists.root),
    };
    const pages = Math.ceil(rig.store.keys('steady/').length / 1000);
    // The last block of a window, or of the run, may be left without a partner.
    await eventually(() => arrivals.size <= 2, 'the last blocks are merged');

    const at = (share: number) => `${waits.sort((a, b) => a - b)[Math.floor(share * (waits.length - 1))].toFixed(1)} s`;
    return listOf({
      Blocks: formatCount(waits.length),
      'From arrival to retirement, median': at(0.5),
      '95th percentile': at(0.95),
      'Pages in one listing': `${pages}`,
      ...cost,
    });
  });
}

/** Beside one large tenant, 500 small ones. Fails if a job is lost or doubled, or a limit of Temporal's comes near. */
export function measureDispatch(address: string, jobs: number) {
  const small = Array.from({ length: Math.min(500, Math.floor(jobs / 4)) }, (_, n) => `small-${n}`);
  return withRig(address, { ...ONE_LEVEL, threads: '32' }, async (rig) => {
    const blocks = await rig.addBlocks('large', 4 * (jobs - small.length), OLD);
    for (const tenant of small) await rig.addBlocks(tenant, 4, OLD);
    const [startedAt, cpuBefore] = [Date.now(), process.cpuUsage()];
    await rig.run();
    await eventually(() => rig.merger.requests.length >= jobs, 'every job has begun', PATIENCE_MS);
    const totals = await rig.settled(PATIENCE_MS);
    const seconds = (Date.now() - startedAt) / 1000;
    const cpu = process.cpuUsage(cpuBefore);

    const runs = await rig.histories();
    const started = runs
      .flat()
      .flatMap((event) => event.startChildWorkflowExecutionInitiatedEventAttributes?.workflowId ?? []);
    const job = await rig.client.workflow.getHandle(started[0]).describe();
    const mostEvents = Math.max(...runs.map((events) => events.length));
    const sizeOfRun = async ([first]: (typeof runs)[number]) => {
      const runId = first.workflowExecutionStartedEventAttributes!.originalExecutionRunId!;
      return (await rig.client.workflow.getHandle(rig.cycleId, runId).describe()).historySize!;
    };
    const mostBytes = Math.max(...(await Promise.all(runs.map(sizeOfRun))));
    assert.deepEqual([totals.merged.jobs, started.length, totals.faults], [jobs, jobs, []]);
    assert.deepEqual(rig.liveData('large'), blocks);
    assert(mostEvents < 10_240 && mostBytes < 10 << 20 && largestPayload(runs) < 512 << 10, 'Temporal would warn');

    const lastSmall = started.findLastIndex((id) => id.includes('/small-'));
    return listOf({
      'Jobs, and runs of the cycle': `${formatCount(jobs)}, ${runs.length}`,
      'Jobs a second': (jobs / seconds).toFixed(1),
      "Worker's CPU for a job": `${((cpu.user + cpu.system) / 1000 / jobs).toFixed(0)} ms`,
      "Events in the cycle's history for a job": (runs.flat().length / jobs).toFixed(1),
      "Events in the job's own, up to its grace timer": `${job.historyLength}`,
      'Longest history': `${formatCount(mostEvents)} events, ${formatBytes(mostBytes)}`,
      'Largest payload': formatBytes(largestPayload(runs)),
      [`Jobs until all ${small.length} small tenants had one`]: formatCount(lastSmall + 1),
    });
  });
}

/** One window of one tenant, on workers of one thread, with a merge that only waits. */
export async function measureWorkers(address: string, jobs = 24, mergeMs = 1500) {
  const drain = (workers: number) =>
    withRig(address, { ...ONE_LEVEL, threads: '1' }, async (rig) => {
      rig.merger.midway = () => sleep(mergeMs);
      await rig.addBlocks('busy', 4 * jobs, OLD);
      for (let n = 0; n < workers; n++) await rig.addWorker();
      const startedAt = Date.now();
      await rig.run();
      await eventually(() => rig.live('busy').length === jobs, 'the backlog is gone', PATIENCE_MS);
      return (Date.now() - startedAt) / 1000;
    });
  const [one, four] = [await drain(1), await drain(4)];
  return listOf({
    Jobs: `${jobs} of ${mergeMs} ms`,
    'One worker': `${one.toFixed(1)} s`,
    'Four workers': `${four.toFixed(1)} s`,
    'Times as fast': (one / four).toFixed(2),
  });
}
