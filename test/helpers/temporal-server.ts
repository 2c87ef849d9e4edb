import { Client, Connection } from '@temporalio/client';
import { InternalConnectionOptionsSymbol } from '@temporalio/client/lib/connection.js';
import { msToTs } from '@temporalio/common/lib/time.js';
import { freePort, startServerProcess } from '../../src/workers/local-server/server-process.js';

export type TemporalServer = Awaited<ReturnType<typeof startTemporalServer>>;

async function answers(address: string) {
  const connection = await Connection.connect({ address, connectTimeout: 500 });
  await connection.close();
  return true;
}

/** A real server, in memory. `binary` comes from `findTemporal`. */
export async function startTemporalServer(binary: string, namespace = 'default') {
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  const server = await startServerProcess({
    command: binary,
    args: [
      ...['server', 'start-dev', '--headless', '--ip', '127.0.0.1', '--port', `${port}`, '--namespace', namespace],
      ...['--dynamic-config-value', 'frontend.enableServerVersionCheck=false'],
    ],
    isReady: async (output) => output.includes('Metrics:'),
  });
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
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  const server = await startServerProcess({
    command: 'java',
    args: [
      '-XX:TieredStopAtLevel=1',
      '-XX:+UseSerialGC',
      '-Xmx512m',
      '-cp',
      classPath,
      'LoopbackTestServer',
      `${port}`,
    ],
    isReady: () => answers(address),
  });
  const options = { address, [InternalConnectionOptionsSymbol]: { supportsTestService: true } };
  const connection = await Connection.connect(options);
  return {
    address,
    /** Moves the clock on. Timers on the way fire in order, and time stands while a task is running. */
    skip: (ms: number) => connection.testService!.unlockTimeSkippingWithSleep({ duration: msToTs(ms) }),
    stop: () => connection.close().then(server.stop),
  };
}
