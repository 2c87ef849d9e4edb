import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NativeConnection, Worker } from '@temporalio/worker';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { installSdkRuntime } from '../../../src/workers/temporal/sdk-runtime.js';
import { startWatchdog } from '../../../src/workers/watchdog/watchdog.js';
import { startTemporalServer, type TemporalServer } from '../../helpers/servers/temporal-server.js';
import { findTemporal } from '../../helpers/servers/tools.js';

const binary = await findTemporal();
/** Temporal gives each attempt after the third more time: the sixth has 20 s more. */
const TOO_LATE_MS = 25_000;
const slowCodec = {
  encode: <Payloads>(payloads: Payloads) => sleep(TOO_LATE_MS, payloads),
  decode: async <Payloads>(payloads: Payloads) => payloads,
};

describe.skipIf(!binary).concurrent('a workflow whose tasks only time out', { timeout: 150_000 }, () => {
  let temporal: TemporalServer;
  beforeAll(async () => {
    installSdkRuntime();
    temporal = await startTemporalServer(binary!);
  });
  afterAll(() => temporal?.stop());

  async function endOfStall(taskQueue: string, { patrols }: { patrols: boolean }) {
    const { client } = temporal;
    const watchdog = startWatchdog({ client, queues: [taskQueue], patrols: () => patrols });
    const stalling = await client.workflow.start('stall', {
      workflowId: taskQueue,
      taskQueue,
      args: [0],
      workflowTaskTimeout: '1s',
      workflowExecutionTimeout: '2m',
    });
    return stalling
      .result()
      .catch((error: Error) => error.message)
      .finally(() => watchdog.stop());
  }

  // The patrol takes minutes to get round to it when thousands of jobs sleep.
  it('is replaced by the process that finished one too late, with no patrol', async () => {
    const connection = await NativeConnection.connect({ address: temporal.address });
    const workflowsPath = join(import.meta.dirname, '../stalling-workflow.js');
    const dataConverter = { payloadCodecs: [slowCodec] };
    const worker = await Worker.create({ connection, taskQueue: 'late', workflowsPath, dataConverter });

    const end = await worker.runUntil(endOfStall('late', { patrols: false })).finally(() => connection.close());

    expect(end).toBe('Replaced late, whose tasks kept failing: they time out');
  });

  it('is found by the patrol when its workers take each task and never answer', async () => {
    const { client } = temporal;
    const ended = new AbortController();
    const poll = { namespace: 'default', taskQueue: { name: 'silent' }, identity: 'a worker that dies' };
    const takeTask = () =>
      client.withDeadline(Date.now() + 70_000, () => client.workflowService.pollWorkflowTaskQueue(poll));
    const swallowing = client.withAbortSignal(ended.signal, async () => {
      for (;;) await takeTask();
    });
    const hasStopped = expect(swallowing).rejects.toThrow(/CANCELLED/);

    const end = await endOfStall('silent', { patrols: true }).finally(() => ended.abort());
    await hasStopped;

    expect(end).toBe('Replaced silent, whose tasks kept failing: they time out');
  });
});
