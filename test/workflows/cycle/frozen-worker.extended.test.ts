import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, it } from 'vitest';
import { messageOf } from '../../../src/support/errors.js';
import { WORKFLOW_BUNDLE } from '../../../src/workers/bucket-worker.js';
import { blocksBuiltSignal, failedJobsQuery, QUERY_RAN_AHEAD, triggerSignal } from '../../../src/workflows/messages.js';
import { type CycleRig, startCycleRig } from '../../helpers/rigs/cycle-rig.js';
import { faultsInReplay } from '../../helpers/rigs/replay.js';
import { temporalForFile } from '../../helpers/servers/temporal-server.js';
import { eventually } from '../../helpers/wait.js';

const server = await temporalForFile();
const FREEZABLE_WORKER = join(import.meta.dirname, 'freezable-worker.js');
const SIGNALS = {
  trigger: ({ cycle }: CycleRig) => cycle.signal(triggerSignal),
  blocksBuilt: ({ cycle }: CycleRig) => cycle.signal(blocksBuiltSignal, ['a']),
};

const eventsOf = async ({ cycle }: CycleRig) => (await cycle.fetchHistory()).events!;

/** Leaves the cycle idle, in the cache of the worker that is already there. The rig's own worker has never seen it. */
async function startIdleCycle(rig: CycleRig) {
  await rig.client.workflow.start('compactionCycle', { workflowId: rig.cycleId, taskQueue: rig.cycleId });
  await eventually(async () => (await eventsOf(rig)).some((e) => e.activityTaskScheduledEventAttributes), 'it polls');
  await rig.addWorker();
  await eventually(async () => (await eventsOf(rig)).some((e) => e.timerStartedEventAttributes), 'it is idle');
  // Until the worker's polls are open again.
  await sleep(1500);
}

describe.skipIf(!server)('a worker that freezes with a workflow task in hand', { timeout: 180_000 }, () => {
  it.concurrent.for([
    ['trigger', 'blocksBuilt'],
    ['blocksBuilt', 'trigger'],
  ] as const)(
    'leaves a history that replays, though a query showed %s to the next worker before %s came',
    async ([first, second], { expect, onTestFinished }) => {
      const rig = await startCycleRig(server.address);
      onTestFinished(() => rig.stop());
      const child = spawn(process.execPath, [FREEZABLE_WORKER, server.address, rig.cycleId, WORKFLOW_BUNDLE], {
        stdio: 'ignore',
      });
      onTestFinished(() => void child.kill('SIGKILL'));
      await startIdleCycle(rig);
      const blocks = await rig.addBlocks('a', 4);

      // The queries wait for the frozen worker, and then go to the other with a history that ends in the open task.
      child.kill('SIGSTOP');
      const queries = [1, 2, 3].map(() => rig.cycle.query(failedJobsQuery).then(() => 'answered', messageOf));
      await sleep(500);
      await SIGNALS[first](rig);
      const answer = await Promise.race(queries);
      await SIGNALS[second](rig);
      await eventually(() => rig.live('a').length === 1, 'the blocks are merged');

      expect(await faultsInReplay(rig.client, [await rig.cycle.describe()])).toEqual([]);
      expect(answer).toContain(QUERY_RAN_AHEAD);
      expect(rig.liveData('a')).toEqual(blocks);
      const events = await eventsOf(rig);
      const afterTimeout = events.slice(events.findIndex((event) => event.workflowTaskTimedOutEventAttributes));
      const activities = afterTimeout.flatMap((e) => e.activityTaskScheduledEventAttributes?.activityType?.name ?? []);
      expect(activities.slice(0, 3), 'in either order').toEqual(['listTenants', 'listWorkers', 'planJobs']);
    },
  );
});
