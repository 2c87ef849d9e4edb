import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '../../src/support/errors.js';
import { findTemporalBinary } from '../../src/workers/local-server/temporal-binary.js';
import {
  cachedExecutablePath,
  cachePath,
  fillCache,
  findOnPath,
  goInstall,
} from '../../src/workers/local-server/tools.js';

const VERSITYGW_VERSION = 'v1.8.0';
/** The same as in time-skipping-server/pom.xml. */
const TIME_SKIPPING_VERSION = '1.38.0';

const run = promisify(execFile);

export function tell(message: string) {
  process.stderr.write(`${message}\n`);
}

/** Under CI a tool that cannot be had fails the run. Elsewhere the result is undefined, and its suites skip. */
export async function obtain(name: string, find: () => Promise<string>) {
  try {
    return await find();
  } catch (error) {
    const reason = `${name} cannot be had: ${messageOf(error)}`;
    if (process.env.CI === 'true') throw new Error(reason);
    tell(`Skipping some tests, because ${reason}`);
    return undefined;
  }
}

export function findTemporal() {
  return obtain('the Temporal server', findTemporalBinary);
}

export function findVersitygw() {
  return obtain('the S3 server versitygw', async () => {
    const path = findOnPath('versitygw') ?? cachedExecutablePath(`versitygw-${VERSITYGW_VERSION}`);
    if (existsSync(path)) return path;
    tell(`Waiting for Go to build the S3 server versitygw ${VERSITYGW_VERSION}. This takes about 2 minutes, once.`);
    return fillCache(path, (folder) =>
      goInstall(`github.com/versity/versitygw/cmd/versitygw@${VERSITYGW_VERSION}`, folder),
    );
  });
}

/** The result is the server's Java class path. */
export function findTimeSkippingServer() {
  return obtain("Temporal's time-skipping server", async () => {
    if (!findOnPath('java')) throw new Error('java is not on PATH');
    const folder = cachePath(`temporal-test-server-${TIME_SKIPPING_VERSION}`);
    if (!existsSync(folder)) await fillCache(folder, buildTimeSkippingServer);
    return `${folder}:${folder}/lib/*`;
  });
}

async function buildTimeSkippingServer(parent: string) {
  const missing = ['mvn', 'javac'].filter((name) => !findOnPath(name));
  if (missing.length > 0) throw new Error(`building it needs ${missing.join(' and ')} on PATH`);
  tell("Waiting for Maven to fetch Temporal's time-skipping server. This takes about 20 seconds, once.");
  const cwd = join(parent, 'server');
  await cp(join(import.meta.dirname, 'time-skipping-server'), cwd, { recursive: true });
  await run('mvn', ['--batch-mode', '--quiet', 'dependency:copy-dependencies', '-DoutputDirectory=lib'], { cwd });
  await run('javac', ['-cp', 'lib/*', 'LoopbackTestServer.java'], { cwd });
  return cwd;
}
