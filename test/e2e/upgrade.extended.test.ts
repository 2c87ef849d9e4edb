import { randomUUID } from 'node:crypto';
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NativeConnection, Worker } from '@temporalio/worker';
import { describe, expect, it, onTestFinished } from 'vitest';
import { leaseKey } from '../../src/commit/layout.js';
import { cycleIdOf } from '../../src/workers/identity/bucket-name.js';
import { repeat } from '../../src/workers/repeat.js';
import { installSdkRuntime } from '../../src/workers/temporal/sdk-runtime.js';
import { workerQueueOf } from '../../src/workflows/names.js';
import { addBlocks, blocksOf, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { beginWithOtherCode } from '../helpers/rigs/other-code.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile();
installSdkRuntime();

describe.skipIf(!temporal)('a cycle of a release that knew no identity', { timeout: 240_000 }, () => {
  const statusOf = async ({ workflowId, runId }: { workflowId: string; runId?: string }) =>
    (await temporal.client.workflow.getHandle(workflowId, runId).describe()).status.name;

  /** On the queue that has the cycle's name. The cycle has just polled a tenant, whose index is `indexAgeMs` old. */
  async function earlierDeployment(indexAgeMs = 0) {
    const folder = scratchFolder();
    addBlocks(folder, 4);
    addBlocks(folder, 1, { tenantID: 'doomed' });
    const cycleId = cycleIdOf({ backend: 'local', path: folder }, { index: 0, count: 1 });
    const begin = (type: string, workflowId: string, argument?: unknown, taskQueue = cycleId) =>
      beginWithOtherCode(temporal.client, { type, workflowId, taskQueue, args: [argument] });
    const builderQueue = `${cycleId.replace('tamp', 'build')}/topic`;
    const job = await begin('compactBlocks', `compact/${TENANT}/level-1/${randomUUID()}`);
    const request = await begin('purgeTenant', `purge/doomed/${randomUUID()}`, 'doomed');
    const consumer = await begin('consumePartition', `${builderQueue}/partition-0`, {}, builderQueue);
    const step = { name: 'pollTenants', argument: [{ tenant: TENANT }] };
    const cycle = await beginWithOtherCode(temporal.client, {
      type: 'compactionCycle',
      workflowId: cycleId,
      taskQueue: cycleId,
      step,
    });
    const [index, writtenAt] = [join(folder, TENANT, 'index.json.gz'), new Date(Date.now() - indexAgeMs)];
    writeFileSync(index, '');
    utimesSync(index, writtenAt, writtenAt);
    await cycle.completeStep();
    const start = (...args: string[]) => startTamp([...args, '--bucket', folder, '--json'], temporal.env);
    return { folder, cycleId, cycle, job, request, consumer, start };
  }

  /** It answers the worker check, and renews a lease in the folder that it serves. */
  async function startEarlierWorker(cycleId: string, folder: string) {
    const connection = await NativeConnection.connect({ address: temporal.address });
    const identity = '1@old-pod#0123abcd';
    const activities = { reportSlots: async () => ({ id: identity, threads: 1 }) };
    const queues = [cycleId, workerQueueOf(cycleId, identity)];
    const workers = await Promise.all(
      queues.map((taskQueue) => Worker.create({ connection, identity, taskQueue, activities })),
    );
    const running = workers.map((worker) => worker.run());
    const { namespaceInfo } = await temporal.client.workflowService.describeNamespace({ namespace: 'default' });
    const place = { namespaceID: namespaceInfo!.id, namespace: 'default', address: temporal.address };
    const lease = JSON.stringify({ version: 1, ...place, localServer: false, host: 'old-pod', pid: 1, since: 1 });
    const renewing = repeat(1000, 'lease', async () => writeFileSync(join(folder, leaseKey('old')), lease));
    onTestFinished(async () => {
      for (const worker of workers) worker.shutdown();
      await Promise.all([...running, renewing.stop()]);
      await connection.close();
    });
  }

  it('is ended by any new process, with its jobs and consumers, and its request is done again', async () => {
    const { folder, cycleId, cycle, job, request, consumer, start } = await earlierDeployment();
    start('worker');
    await eventually(() => blocksOf(folder).retired.length === 4, 'the new cycle has merged');
    await eventually(async () => (await statusOf(consumer)) !== 'RUNNING', 'the consumer has ended');
    expect(await Promise.all([cycle, job, request, consumer].map(statusOf))).toEqual(Array(4).fill('TERMINATED'));
    expect(await statusOf({ workflowId: cycleId })).toBe('RUNNING');
    expect(await temporal.client.workflow.getHandle(request.workflowId).result()).toMatchObject({ done: true });
    expect(blocksOf(folder, 'doomed').live).toEqual([]);
  });

  it('gives way while its workers are still up, which never get a task of the new one', async () => {
    const { folder, cycleId, cycle, start } = await earlierDeployment(3_600_000);
    await startEarlierWorker(cycleId, folder);
    expect(await jsonOf(start('run', '--once', '--tenant', TENANT))).toMatchObject({
      cycle: cycleId,
      merged: { jobs: 1 },
    });
    expect(await statusOf(cycle)).toBe('TERMINATED');
    expect((await temporal.client.workflow.getHandle(cycleId).describe()).taskQueue).not.toBe(cycleId);
  });

  it.each([
    ['its workers serve another bucket', 0, true],
    ["it has no worker, and did not write this bucket's index", 3_600_000, false],
  ])('is left alone if %s', async (_, indexAgeMs, hasWorker) => {
    const { folder, cycleId, cycle, job, request, start } = await earlierDeployment(indexAgeMs);
    if (hasWorker) await startEarlierWorker(cycleId, scratchFolder());
    const report = await jsonOf(start('run', '--once'));
    expect(report).toMatchObject({ cycle: expect.stringContaining(`${cycleId}@`), merged: { jobs: 1 } });
    expect(await Promise.all([cycle, job, request].map(statusOf))).toEqual(Array(3).fill('RUNNING'));
    expect(blocksOf(folder, 'doomed').live).toHaveLength(1);
  });
});
