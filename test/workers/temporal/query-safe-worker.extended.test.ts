import { join } from 'node:path';
import { NativeConnection } from '@temporalio/worker';
import { describe, expect, it, onTestFinished } from 'vitest';
import { QuerySafeWorker } from '../../../src/workers/temporal/query-safe-worker.js';
import { startTemporalServer } from '../../helpers/servers/temporal-server.js';
import { findTemporal } from '../../helpers/servers/tools.js';

const binary = await findTemporal();
const BEYOND_THE_SDKS_LIMIT_MS = 5500;

describe.skipIf(!binary)('QuerySafeWorker', () => {
  // The setting behind this is undocumented, so a new SDK may drop it without a word.
  it('lets a workflow task finish that stood still for longer than the SDK allows', async () => {
    const server = await startTemporalServer(binary!);
    onTestFinished(() => server.stop());
    const connection = await NativeConnection.connect({ address: server.address });
    onTestFinished(() => connection.close());
    const workflowsPath = join(import.meta.dirname, '../stalling-workflow.js');
    const worker = await QuerySafeWorker.create({ connection, taskQueue: 'stalls', workflowsPath });

    const stalling = await server.client.workflow.start('stall', {
      workflowId: 'stall',
      taskQueue: 'stalls',
      args: [BEYOND_THE_SDKS_LIMIT_MS],
      workflowTaskTimeout: '30s',
      workflowExecutionTimeout: '40s',
    });

    expect(await worker.runUntil(stalling.result())).toBe('woke');
  });
});
