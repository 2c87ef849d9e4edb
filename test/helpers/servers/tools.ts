// Every server and program that a test needs beside Node, and how it is found, built or fetched.

import { existsSync, readdirSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../../src/support/errors.js';
import type { Build } from '../../../src/workers/local-server/build.js';
import { fromCache } from '../../../src/workers/local-server/cache.js';
import { findTemporalBinary } from '../../../src/workers/local-server/temporal-binary.js';
import { findOnPath, findProgram, goInstall } from '../../../src/workers/local-server/tools.js';

const VERSITYGW_VERSION = 'v1.8.0';
const FAKE_GCS_VERSION = 'v1.56.1';
const HELM_VERSION = 'v4.3.2';
/** The last that runs on Node 20. */
const AZURITE_VERSION = '3.35.0';
/** The same as in time-skipping-server/pom.xml. */
const TIME_SKIPPING_VERSION = '1.38.0';
/** The same as in kafka-server/pom.xml. */
const KAFKA_VERSION = '4.4.0';

/** Under CI a tool that cannot be had fails the run. Elsewhere the result is undefined, and its suites skip. */
async function findOrSkip(name: string, find: () => Promise<string>) {
  try {
    return await find();
  } catch (error) {
    const reason = `${name} cannot be had: ${messageOf(error)}`;
    if (process.env.CI === 'true') throw new Error(reason);
    process.stderr.write(`Skipping some tests, because ${reason}\n`);
    return undefined;
  }
}

/** For all but Temporal. The quick suite is refused even a tool that is there, since another machine lacks it. */
export async function obtain(name: string, find: () => Promise<string>) {
  if (process.env.TAMP_TEST_SUITE === 'quick') {
    throw new Error(`The quick suite may not use ${name}. Put this test in a file named *.extended.test.ts.`);
  }
  return findOrSkip(name, find);
}

function requireOnPath(...names: string[]) {
  const path = names.map(findOnPath).find(Boolean);
  if (!path) throw new Error(`${names.join(' or ')} is not on PATH`);
  return path;
}

function builtWithGo(name: string, module: string, version: string) {
  return findProgram(name, `${name}-${version}`, (build) => {
    build.announce(`Go to build ${name} ${version}`, 'This takes a few minutes, once.');
    return goInstall(build, `${module}@${version}`);
  });
}

/** `project` is a folder beside this file, with a pom.xml. Returns a copy of it, with the jars in `lib`. */
async function fetchWithMaven(build: Build, what: string, project: string) {
  const maven = requireOnPath('mvn');
  build.announce(`Maven to fetch ${what}`, 'This takes about 20 seconds, once.');
  const copy = join(build.folder, project);
  await cp(join(import.meta.dirname, project), copy, { recursive: true });
  const goal = ['dependency:copy-dependencies', `-DoutputDirectory=${join(copy, 'lib')}`];
  await build.run(maven, ['--batch-mode', '--quiet', '--file', join(copy, 'pom.xml'), ...goal]);
  return copy;
}

export function findTemporal() {
  return findOrSkip('the Temporal server', findTemporalBinary);
}

export function findVersitygw() {
  return obtain('the S3 server versitygw', () =>
    builtWithGo('versitygw', 'github.com/versity/versitygw/cmd/versitygw', VERSITYGW_VERSION),
  );
}

export function findFakeGcsServer() {
  return obtain('the GCS emulator fake-gcs-server', () =>
    builtWithGo('fake-gcs-server', 'github.com/fsouza/fake-gcs-server', FAKE_GCS_VERSION),
  );
}

export function findHelm() {
  return obtain('Helm', () => builtWithGo('helm', 'helm.sh/helm/v4/cmd/helm', HELM_VERSION));
}

/** The result is the script of its blob service. Its hundreds of packages stay out of the project's own. */
export function findAzurite() {
  return obtain('the Azure emulator Azurite', async () => {
    const folder = await fromCache(`azurite-${AZURITE_VERSION}`, existsSync, installAzurite);
    return join(folder, 'node_modules/azurite/dist/src/blob/main.js');
  });
}

async function installAzurite(build: Build) {
  build.announce(`npm to install Azurite ${AZURITE_VERSION}`, 'This takes about a minute, once.');
  const folder = join(build.folder, 'azurite');
  const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'];
  await build.run('npm', ['install', ...flags, `azurite@${AZURITE_VERSION}`]);
  return folder;
}

/** The result is the broker's Java class path. */
export function findKafka() {
  return obtain('the Kafka broker', async () => {
    requireOnPath('java');
    const folder = await fromCache(`kafka-${KAFKA_VERSION}`, existsSync, (build) =>
      fetchWithMaven(build, `Kafka ${KAFKA_VERSION}`, 'kafka-server'),
    );
    return `${folder}/lib/*`;
  });
}

/** The result is the server's Java class path. */
export function findTimeSkippingServer() {
  return obtain("Temporal's time-skipping server", async () => {
    requireOnPath('java');
    const folder = await fromCache(
      `temporal-test-server-${TIME_SKIPPING_VERSION}`,
      existsSync,
      buildTimeSkippingServer,
    );
    return `${folder}:${folder}/lib/*`;
  });
}

async function buildTimeSkippingServer(build: Build) {
  const compiler = requireOnPath('javac');
  const folder = await fetchWithMaven(build, "Temporal's time-skipping server", 'time-skipping-server');
  await build.run(compiler, ['-cp', `${folder}/lib/*`, join(folder, 'LoopbackTestServer.java')]);
  return folder;
}

export function findPromtool() {
  return obtain('promtool', () => findProgram('promtool', 'promtool', extractPromtool));
}

/** It is taken out of the package, because installing that would start a Prometheus server. */
async function extractPromtool(build: Build) {
  if (!findOnPath('apt-get')) throw new Error('it is not on PATH');
  build.announce('apt to download promtool', 'This happens once.');
  // Newer releases have a package for it alone.
  await build.run('apt-get', ['download', 'promtool']).catch(() => build.run('apt-get', ['download', 'prometheus']));
  await build.run('dpkg', ['--extract', readdirSync(build.folder)[0], 'files']);
  return join(build.folder, 'files/usr/bin/promtool');
}

export function findChromium() {
  return obtain('Chromium', async () => requireOnPath('google-chrome', 'chromium', 'chromium-browser'));
}

/** One that must come with the system, such as `openssl`. */
export function findSystemProgram(name: string) {
  return obtain(name, async () => requireOnPath(name));
}
