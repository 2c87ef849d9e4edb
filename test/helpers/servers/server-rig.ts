// What all of the tests' servers share.

import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { afterAll } from 'vitest';
import {
  freePort,
  retryForTakenPort,
  type ServerCommand,
  startServerProcess,
} from '../../../src/workers/local-server/server-process.js';

/** Test files run side by side, and each asks for ports. */
export const PORT_TRIES = 3;

export function startOnFreePort(commandFor: (port: number, host: string) => ServerCommand) {
  return retryForTakenPort(PORT_TRIES, async () => {
    const port = await freePort();
    const host = `127.0.0.1:${port}`;
    return { ...(await startServerProcess(commandFor(port, host))), port, host };
  });
}

/** Call it at the top of a test file. */
export function stoppedWithFile<Started extends { stop(): unknown }>(server: Started) {
  afterAll(() => server.stop());
  return server;
}

/** For a server in this process. */
export async function listenOnLoopback(server: Server & { closeAllConnections?(): void }) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    host: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    stop() {
      server.close();
      server.closeAllConnections?.();
    },
  };
}

export async function answersHttp(url: string) {
  const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
  await response.arrayBuffer();
  return response.ok;
}
