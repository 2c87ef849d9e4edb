import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  retryForTakenPort,
  type ServerProcess,
  startServerProcess,
} from '../../src/workers/local-server/server-process.js';
import { PORT_TRIES, startOnFreePort } from '../helpers/servers/server-rig.js';
import { BUILT_COMMAND, isolatedEnv } from '../helpers/servers/tamp-process.js';
import { temporalCommand } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

/** What Tamp logs when it replaces a workflow, brings blocks back or withholds a delete. */
const REPAIR = /"msg":"Brought data back|whose tasks kept failing|is kept until it is due/;

/** A Temporal server that keeps its state in `folder`, and comes back on the same port. */
export async function startDurableTemporal(binary: string, folder: string) {
  const flags = ['--db-filename', join(folder, 'temporal.db'), '--sqlite-pragma', 'journal_mode=WAL'];
  const first = await startOnFreePort((port) => temporalCommand(binary, port, flags));
  let server: ServerProcess = first;
  return {
    address: first.host,
    /** By SIGKILL. */
    stop: () => server.stop(),
    async start() {
      server = await retryForTakenPort(PORT_TRIES, async (isRetry) => {
        // Another soak's connection may have taken the port for a moment.
        if (isRetry) await sleep(1000);
        return startServerProcess(temporalCommand(binary, first.port, flags));
      });
    },
  };
}

/** The `tamp` processes of a soak, and what they log. */
export class Fleet {
  readonly errors: string[] = [];
  /** Processes that ended unasked. */
  readonly deaths: string[] = [];
  readonly repairs: string[] = [];
  merges = 0;
  private readonly members = new Map<number, ChildProcess>();

  constructor(
    private readonly flags: string[],
    private readonly temporalAddress: string,
    private readonly logFile: string,
  ) {}

  /** Member 0 is the `tamp run`, and the others are workers. Resolves once it is at work. */
  async start(member: number) {
    const { child, hasStarted } = this.spawn([member === 0 ? 'run' : 'worker']);
    this.members.set(member, child);
    child.on('exit', (code) => child.killed || this.deaths.push(`member ${member} exited ${code}`));
    await eventually(() => hasStarted() || child.exitCode !== null, `member ${member} has started`);
  }

  signal(member: number, signal: 'SIGSTOP' | 'SIGCONT') {
    process.kill(this.members.get(member)!.pid!, signal);
  }

  async stop(member: number, signal: 'SIGKILL' | 'SIGTERM') {
    const child = this.members.get(member)!;
    if (child.kill(signal)) await once(child, 'exit');
  }

  async stopAll(signal: 'SIGKILL' | 'SIGTERM') {
    await Promise.all([...this.members.keys()].map((member) => this.stop(member, signal)));
  }

  /** Resolves to the exit code. */
  async runToEnd(...args: string[]) {
    const { child } = this.spawn(args);
    this.members.set(-1, child);
    return (await once(child, 'exit'))[0] as number | null;
  }

  private spawn(args: string[]) {
    const child = spawn(process.execPath, [BUILT_COMMAND, ...args, ...this.flags], {
      env: isolatedEnv({ TEMPORAL_ADDRESS: this.temporalAddress, TAMP_LOG_FORMAT: 'json' }),
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let started = false;
    createInterface(child.stderr).on('line', (line) => {
      appendFileSync(this.logFile, `${child.pid} ${line}\n`);
      if (REPAIR.test(line)) this.repairs.push(line);
      started ||= line.includes('"Worker started"');
      if (line.includes('"msg":"Merged ')) this.merges++;
      if (line.includes('"level":"error"') || line.startsWith('tamp: ')) this.errors.push(line);
    });
    return { child, hasStarted: () => started };
  }
}
