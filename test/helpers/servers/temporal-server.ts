import { Client, Connection } from '@temporalio/client';
import { InternalConnectionOptionsSymbol } from '@temporalio/client/lib/connection.js';
import { msToTs } from '@temporalio/common/lib/time.js';
import type { ServerCommand } from '../../../src/workers/local-server/server-process.js';
import { startOnFreePort, stoppedWithFile } from './server-rig.js';
import { findTemporal } from './tools.js';

export type TemporalServer = Awaited<ReturnType<typeof startTemporalServer>>;

async function answers(address: string) {
  const connection = await Connection.connect({ address, connectTimeout: 500 });
  await connection.close();
  return true;
}

export function temporalCommand(binary: string, port: number, flags: string[]): ServerCommand {
  return {
    command: binary,
    args: [
      ...['server', 'start-dev', '--headless', '--ip', '127.0.0.1', '--port', `${port}`, ...flags],
      ...['--dynamic-config-value', 'frontend.enableServerVersionCheck=false'],
    ],
    isReady: async (output) => output.includes('Metrics:'),
  };
}

/** Call it at the top of a test file. It is undefined if it cannot be had, and otherwise stops with the file. */
export async function temporalForFile(namespace?: string) {
  const binary = await findTemporal();
  return (binary && stoppedWithFile(await startTemporalServer(binary, namespace))) as TemporalServer;
}

/** A real server, in memory. `binary` comes from `findTemporal`. */
export async function startTemporalServer(binary: string, namespace = 'default') {
  const server = await startOnFreePort((port) => temporalCommand(binary, port, ['--namespace', namespace]));
  const address = server.host;
  const connection = await Connection.connect({ address });
  return {
    address,
    client: new Client({ connection, namespace }),
    /** For a `tamp` process. */
    env: { TEMPORAL_ADDRESS: address, TEMPORAL_NAMESPACE: namespace },
    stop: () => connection.close().then(server.stop),
  };
}

/** `classPath` comes from `findTimeSkippingServer`. The SDK's own launcher gives up after five seconds. */
export async function startTimeSkippingServer(classPath: string) {
  const java = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx512m', '-cp', classPath];
  const server = await startOnFreePort((port, host) => ({
    command: 'java',
    args: [...java, 'LoopbackTestServer', `${port}`],
    isReady: () => answers(host),
  }));
  const address = server.host;
  const options = { address, [InternalConnectionOptionsSymbol]: { supportsTestService: true } };
  const connection = await Connection.connect(options);
  return {
    address,
    /** Moves the clock on. Timers on the way fire in order, and time stands while a task is running. */
    skip: (ms: number) => connection.testService!.unlockTimeSkippingWithSleep({ duration: msToTs(ms) }),
    stop: () => connection.close().then(server.stop),
  };
}
