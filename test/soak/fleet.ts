import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, startServerProcess } from '../../src/workers/local-server/server-process.js';
import { eventually } from '../helpers/wait.js';

const BUILT_COMMAND = join(import.meta.dirname, '../../dist/cli/main.js');
/** What Tamp logs when it replaces a workflow, brings blocks back or withholds a delete. */
const REPAIR = /"msg":"Brought data back|whose tasks kept failing|is kept until it is due/;

/** A Temporal server that keeps its state in `folder`, and comes back on the same port. */
export async function startDurableTemporal(binary: string, folder: string) {
  const port = await freePort();
  const start = () =>
    startServerProcess({
      command: binary,
      args: [
        ...['server', 'start-dev', '--headless', '--ip', '127.0.0.1', '--port', `${port}`],
        ...['--db-filename', join(folder, 'temporal.db'), '--sqlite-pragma', 'journal_mode=WAL'],
        ...['--dynamic-config-value', 'frontend.enableServerVersionCheck=false'],
      ],
      isReady: async (output) => output.includes('Metrics:'),
    });
  let server = await start();
  return {
    address: `127.0.0.1:${port}`,
    /** By SIGKILL. */
    stop: () => server.stop(),
    /** Another soak's connection may have taken the port for a moment. */
    async start(attempts = 3) {
      try {
        server = await start();
      } catch (error) {
        if (attempts === 1) throw error;
        await sleep(1000).then(() => this.start(attempts - 1));
      }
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
    const inherited = Object.entries(process.env).filter(([name]) => !/^(TEMPORAL_|AWS_|TAMP_LOG)/.test(name));
    const own = { TEMPORAL_ADDRESS: this.temporalAddress, TAMP_LOG_FORMAT: 'json', AWS_EC2_METADATA_DISABLED: 'true' };
    const child = spawn(process.execPath, [BUILT_COMMAND, ...args, ...this.flags], {
      env: { ...Object.fromEntries(inherited), ...own },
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
