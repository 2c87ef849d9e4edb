import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFailed, onTestFinished } from 'vitest';
import { scratchFolder } from '../data/sample-buckets.js';
import { eventually } from '../wait.js';

export const BUILT_COMMAND = join(import.meta.dirname, '../../../dist/cli/main.js');

export type TampProcess = ReturnType<typeof startTamp>;

interface Launch {
  /** All that it gets on standard input. */
  input?: string;
  /** A command that runs it, such as `prlimit`. */
  under?: string[];
}

/** This process's environment without the developer's own Temporal, keys and log settings, and with `own`. */
export function isolatedEnv(own: Record<string, string>) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(TEMPORAL_(?!CLI_PATH)|AWS_|TAMP_LOG|TAMP_CONFIG)/.test(name),
  );
  return { ...Object.fromEntries(inherited), AWS_EC2_METADATA_DISABLED: 'true', ...own };
}

/** Runs the built command, apart from the developer's own Temporal and state. It is killed when the test ends. */
export function startTamp(args: string[], env: Record<string, string> = {}, { input, under = [] }: Launch = {}) {
  const home = scratchFolder();
  const [program, ...programArgs] = [...under, process.execPath, BUILT_COMMAND, ...args];
  const child = spawn(program, programArgs, {
    env: isolatedEnv({ XDG_STATE_HOME: home, XDG_CONFIG_HOME: home, ...env }),
  });
  // It may end without reading.
  child.stdin.on('error', () => {}).end(input);
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  const exited = once(child, 'close').then(([code]) => ({ code: code as number | null, ...output }));
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  onTestFailed(() => console.error(`tamp ${args[0]} logged:\n${output.stderr}`));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });

  return {
    exited,
    output,
    isRunning,
    signal: (name: NodeJS.Signals) => child.kill(name),
    logged: (pattern: RegExp) =>
      eventually(() => {
        const match = pattern.exec(output.stderr);
        if (!match && !isRunning()) throw new Error(`tamp ended without logging ${pattern}:\n${output.stderr}`);
        return match;
      }, `tamp logs ${pattern}`),
  };
}

export function runTamp(args: string[], env?: Record<string, string>) {
  return startTamp(args, env).exited;
}

/** The JSON that a command prints, which must exit with `code`. */
export async function jsonOf(tamp: TampProcess, code = 0) {
  const result = await tamp.exited;
  if (result.code !== code) throw new Error(`tamp exited ${result.code}:\n${result.stderr}${result.stdout}`);
  return JSON.parse(result.stdout);
}
