import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import {
  cachedExecutablePath,
  cachePath,
  fillCache,
  findOnPath,
  goInstall,
} from '../../src/workers/local-server/tools.js';
import { obtain, tell } from './tools.js';

const FAKE_GCS_VERSION = 'v1.56.1';
/** The last that runs on Node 20. */
const AZURITE_VERSION = '3.35.0';

export function findFakeGcsServer() {
  return obtain('the GCS emulator fake-gcs-server', async () => {
    const path = findOnPath('fake-gcs-server') ?? cachedExecutablePath(`fake-gcs-server-${FAKE_GCS_VERSION}`);
    if (existsSync(path)) return path;
    tell(`Waiting for Go to build fake-gcs-server ${FAKE_GCS_VERSION}. This takes a few minutes, once.`);
    return fillCache(path, (folder) => goInstall(`github.com/fsouza/fake-gcs-server@${FAKE_GCS_VERSION}`, folder));
  });
}

/** The result is the script of its blob service. Its hundreds of packages stay out of the project's own. */
export function findAzurite() {
  return obtain('the Azure emulator Azurite', async () => {
    const folder = cachePath(`azurite-${AZURITE_VERSION}`);
    if (!existsSync(folder)) await fillCache(folder, installAzurite);
    return join(folder, 'node_modules/azurite/dist/src/blob/main.js');
  });
}

async function installAzurite(parent: string) {
  tell(`Waiting for npm to install Azurite ${AZURITE_VERSION}. This takes about a minute, once.`);
  const folder = join(parent, 'azurite');
  const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'];
  await promisify(execFile)('npm', ['install', ...flags, `azurite@${AZURITE_VERSION}`], { cwd: parent });
  return folder;
}
