import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { logger } from '../../../src/support/logger.js';
import { fromCache, type Recipe } from '../../../src/workers/local-server/cache.js';
import { isAlive } from '../../../src/workers/local-server/guard.js';
import { addBlocks, scratchFolder } from '../../helpers/data/sample-buckets.js';
import { startTamp } from '../../helpers/servers/tamp-process.js';
import { eventually } from '../../helpers/wait.js';

const BUILT_MODULE = new URL('../../../dist/workers/local-server/temporal-binary.js', import.meta.url);

let cache: string;
beforeEach(() => void vi.stubEnv('TAMP_CACHE_DIR', (cache = scratchFolder())));
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const findTool = (make: Recipe) => fromCache('tool', existsSync, make);
const makeTool: Recipe = async (build) => {
  await build.run('/bin/sh', ['-c', ': > product']);
  return join(build.folder, 'product');
};

it('says at intervals that a build is still going, until it is done', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'Date'] });
  const said = vi.spyOn(logger, 'info').mockImplementation(() => {});
  const listeners = () => ['exit', 'SIGINT', 'SIGTERM', 'SIGHUP'].map((event) => process.listenerCount(event));
  const before = listeners();
  await findTool((build) => {
    build.announce('the tool', 'This is slow.');
    vi.advanceTimersByTime(45_000);
    return makeTool(build);
  });
  vi.advanceTimersByTime(60_000);

  expect(said.mock.calls.flat()).toEqual([
    'Waiting for the tool. This is slow.',
    'Still waiting for the tool (20 s so far).',
    'Still waiting for the tool (40 s so far).',
  ]);
  expect([readdirSync(cache), listeners()]).toEqual([['tool'], before]);
});

it('leaves nothing of a build that fails, and quotes its output', async () => {
  const failing = findTool(async (build) => {
    await build.run('/bin/sh', ['-c', ': > half; echo "no $0" >&2; exit 3', 'space']);
    return '';
  });
  await expect(failing).rejects.toThrow('no space');
  expect(readdirSync(cache)).toEqual([]);
});

it("clears folders that are too old for a build, but not a running build's or another machine's", async () => {
  const kept = [`a.partial-${process.pid}@${hostname()}-abcdef`, 'b.partial-99999999@elsewhere-abcdef', 'old-tool'];
  const old = ['c.partial-1@elsewhere-abcdef', 'd.partial-abcdef', 'old-tool'];
  for (const name of new Set([...kept, ...old])) mkdirSync(join(cache, name));
  for (const name of old) utimesSync(join(cache, name), 0, 0);
  writeFileSync(join(cache, 'tool'), '');

  await findTool(makeTool);
  expect(readdirSync(cache).sort()).toEqual([...kept, 'tool']);
});

describe('a build of the Temporal server', () => {
  /** A Go that never finishes, and that starts a compiler as the real one does. */
  function endlessGo() {
    const bin = scratchFolder();
    const pidFile = join(bin, 'pids');
    const script = `: > "$GOTMPDIR/half"; /bin/sleep 120 & echo "$$ $!" > ${pidFile}; wait`;
    writeFileSync(join(bin, 'go'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    const readPids = () => (existsSync(pidFile) ? readFileSync(pidFile, 'utf8').match(/\d+/g)?.map(Number) : undefined);
    return {
      env: { PATH: bin, TAMP_CACHE_DIR: cache, TAMP_OFFLINE: '1', TEMPORAL_CLI_PATH: '' },
      started: async () => (await eventually(readPids, 'Go has started'))!,
    };
  }

  /** In a process that, like the tests' own script, does nothing about signals. */
  async function startBuild() {
    const go = endlessGo();
    const script = `import('${BUILT_MODULE}').then((module) => module.findTemporalBinary())`;
    const child = spawn(process.execPath, ['-e', script], { env: go.env, stdio: 'ignore' });
    onTestFinished(() => void child.kill());
    return { child, pids: await go.started() };
  }

  /** In a container with no init, an orphan that has ended stays as a zombie. */
  function hasEnded(pid: number) {
    try {
      return /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    } catch {
      return !isAlive(pid);
    }
  }
  const allEnded = (pids: number[]) => eventually(() => pids.every(hasEnded), 'the programs have ended', 20_000);

  it.each(['SIGINT', 'SIGTERM', 'SIGHUP'] as const)('ends with its process at %s, and leaves nothing', async (name) => {
    const { child, pids } = await startBuild();
    child.kill(name);
    expect(await once(child, 'exit')).toEqual([null, name]);
    expect(readdirSync(cache)).toEqual([]);
    await allEnded(pids);
  });

  it.each([
    { command: ['run'], code: 0 },
    { command: ['purge-tenant', 'a', '--yes'], code: 1 },
  ])('leaves nothing when tamp $command.0 is stopped', async ({ command, code }) => {
    const [go, bucket] = [endlessGo(), scratchFolder()];
    addBlocks(bucket, 1, { tenantID: 'a' });
    const tamp = startTamp([...command, '--bucket', bucket], go.env);
    const pids = await go.started();
    tamp.signal('SIGTERM');
    expect([(await tamp.exited).code, readdirSync(cache)]).toEqual([code, []]);
    await allEnded(pids);
  });

  it('ends when its process is killed, and the next look into the cache clears its folder', async () => {
    const { child, pids } = await startBuild();
    child.kill('SIGKILL');
    await once(child, 'exit');
    await allEnded(pids);
    expect(readdirSync(cache)).toEqual([expect.stringContaining('.partial-')]);

    await findTool(makeTool);
    expect(readdirSync(cache)).toEqual(['tool']);
  });
});
