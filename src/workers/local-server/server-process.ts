import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MultilineError } from '../../support/errors.js';

const KEPT_OUTPUT_CHARACTERS = 16_000;
export const READY_TIMEOUT_MS = 90_000;

/**
 * A killed process runs no clean-up of its own. So the server is started by this guard, whose channel to us
 * the operating system closes however we end.
 */
const GUARD_SCRIPT = `
const [command, ...args] = process.argv.slice(1);
const server = require('node:child_process').spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit'] });
server.on('spawn', () => process.send(server.pid, () => {}));
server.on('error', (error) => { console.error(error.message); process.exit(1); });
server.on('exit', (code) => process.exit(code ?? 1));
process.on('disconnect', () => server.kill('SIGKILL'));
// A service manager signals every process of the unit. The server must outlast our drain.
process.on('SIGTERM', () => {});
if (!process.connected) server.kill('SIGKILL');
`;

export interface ServerProcess {
  pid: number;
  /** The end of what it has printed. */
  output(): string;
  /** Resolves when it has ended, for whatever reason. */
  ended: Promise<void>;
  stop(): Promise<void>;
}

export interface ServerCommand {
  command: string;
  args: string[];
  env?: Record<string, string>;
  /** Asked again and again until it says yes. A rejection counts as no. */
  isReady(output: string): Promise<boolean>;
}

/** Starts a server that ends when this process does, even by SIGKILL, and waits until it is ready. */
export async function startServerProcess({ command, args, env, isReady }: ServerCommand): Promise<ServerProcess> {
  const guard = spawn(process.execPath, ['-e', GUARD_SCRIPT, '--', command, ...args], {
    env: { ...process.env, NODE_OPTIONS: '', ...env },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    // Its own process group keeps Ctrl-C at the terminal from reaching it.
    detached: true,
  });
  let output = '';
  for (const stream of [guard.stdout, guard.stderr]) {
    stream?.on('data', (chunk: Buffer) => (output = (output + chunk.toString()).slice(-KEPT_OUTPUT_CHARACTERS)));
  }
  const ended = once(guard, 'exit').then(() => {});
  const pid = await Promise.race([once(guard, 'message').then(([message]) => message as number), ended]);
  const stop = (): Promise<void> => {
    if (guard.connected) guard.disconnect();
    return ended;
  };

  const deadline = Date.now() + READY_TIMEOUT_MS;
  while (pid !== undefined && guard.exitCode === null && Date.now() < deadline) {
    if (await isReady(output).catch(() => false)) return { pid, output: () => output, ended, stop };
    await sleep(50);
  }
  await stop();
  throw new MultilineError([`${basename(command)} did not start. It printed:`, output.trim().split('\n')]);
}

/** A loopback port that is free now: `preferred` if it can be had. */
export async function freePort(preferred = 0): Promise<number> {
  const probe = createServer().listen(preferred, '127.0.0.1');
  try {
    await once(probe, 'listening');
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort();
  }
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

export async function answersHttp(url: string): Promise<boolean> {
  const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
  await response.arrayBuffer();
  return response.ok;
}
