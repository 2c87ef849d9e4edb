import { Client, QueryRejectedError, type WorkflowClientInterceptor } from '@temporalio/client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readFailedJobs, readStatus } from '../../../src/workers/cycle/cycle-client.js';
import { readWork } from '../../../src/workers/cycle/cycle-view.js';
import { type CycleRig, startCycleRig } from '../../helpers/rigs/cycle-rig.js';
import { temporalForFile } from '../../helpers/servers/temporal-server.js';
import { eventually } from '../../helpers/wait.js';

const server = await temporalForFile();

/** Its first query goes to `runId`, as when the server picks that run just before it closes. */
function clientAskingFirst({ connection }: CycleRig, runId: string) {
  let asked = 0;
  const interceptor: WorkflowClientInterceptor = {
    query: (input, next) =>
      next(asked++ > 0 ? input : { ...input, workflowExecution: { ...input.workflowExecution, runId } }),
  };
  return new Client({
    connection,
    workflow: { queryRejectCondition: 'NOT_OPEN' },
    interceptors: { workflow: [interceptor] },
  });
}

describe.skipIf(!server)('a query of the cycle', { timeout: 180_000 }, () => {
  it('follows it when it continues as new, and is rejected once it has ended', async () => {
    const rig = await startCycleRig(server.address, { poll: '200ms' });
    onTestFinished(() => rig.stop());
    await rig.run({ maxHistoryEvents: 30 });
    const earlierRun = async () => {
      const [started] = (await rig.histories()).at(-1)!;
      return started.workflowExecutionStartedEventAttributes!.continuedExecutionRunId;
    };
    const closedRun = (await eventually(earlierRun, 'the cycle has continued as new'))!;
    const [late, { cycleId }] = [() => clientAskingFirst(rig, closedRun), rig];

    expect(await readStatus(late(), cycleId)).toMatchObject({ runningJobs: [] });
    expect(await readFailedJobs(late(), cycleId)).toEqual([]);
    expect(await readWork({ client: late(), cycleId, address: server.address })).toMatchObject({ running: [] });

    await eventually(
      () =>
        rig.cycle.terminate().then(
          () => true,
          () => false,
        ),
      'the cycle is terminated',
    );
    await expect(readStatus(late(), cycleId)).rejects.toThrow(QueryRejectedError);
  });
});
