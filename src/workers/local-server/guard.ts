import { type ChildProcess, spawn } from 'node:child_process';

const KEPT_OUTPUT_CHARACTERS = 16_000;

/**
 * A killed process runs no clean-up of its own. So a program is started by this guard, whose channel to us
 * the operating system closes however we end.
 */
const GUARD_SCRIPT = `
const [reach, command, ...args] = process.argv.slice(1);
const program = require('node:child_process').spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit'] });
const stop = () => (reach === 'group' ? process.kill(-process.pid, 'SIGKILL') : program.kill('SIGKILL'));
program.on('spawn', () => process.send(program.pid, () => {}));
program.on('error', (error) => { console.error(error.message); process.exit(1); });
program.on('exit', (code) => process.exit(code ?? 1));
process.on('disconnect', stop);
// A service manager signals every process of the unit. A server must outlast our drain.
process.on('SIGTERM', () => {});
if (!process.connected) stop();
`;

interface GuardOptions {
  env?: Record<string, string>;
  cwd?: string;
  /** Has the guard kill its whole process group. It then dies too, and so cannot tell when the program has ended. */
  hasChildren?: boolean;
}

export interface Guarded {
  /** Leads a process group, sends the program's pid as a message, and exits with the program's code. */
  guard: ChildProcess;
  /** The end of what the program has printed. */
  output: () => string;
}

/** Starts a program that ends when this process does, even by SIGKILL. */
export function spawnGuarded(command: string, args: string[], { env, cwd, hasChildren }: GuardOptions): Guarded {
  const reach = hasChildren && process.platform !== 'win32' ? 'group' : 'program';
  const guard = spawn(process.execPath, ['-e', GUARD_SCRIPT, '--', reach, command, ...args], {
    cwd,
    env: { ...process.env, NODE_OPTIONS: '', ...env },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    // Its own process group keeps Ctrl-C at the terminal from reaching it.
    detached: true,
  });
  let output = '';
  for (const stream of [guard.stdout, guard.stderr]) {
    stream?.on('data', (chunk: Buffer) => (output = (output + chunk.toString()).slice(-KEPT_OUTPUT_CHARACTERS)));
  }
  return { guard, output: () => output };
}

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}
