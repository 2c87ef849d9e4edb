import { mkdir, mkdtemp, readdir, rename, rm, stat } from 'node:fs/promises';
import { homedir, hostname } from 'node:os';
import { join } from 'node:path';
import { Build } from './build.js';
import { isAlive } from './guard.js';

/** The folder of a build names the process and the machine that work in it. */
const PARTIAL_FOLDER = /\.partial-(?:(?<pid>\d+)@(?<host>.*)-)?\w{6}$/;
const LONGER_THAN_ANY_BUILD_MS = 6 * 3_600_000;

/** Works in the build's folder, and returns the path of its product: a file or a folder inside that one. */
export type Recipe = (build: Build) => Promise<string>;

/** The cache is the user's and not the project's, so a fresh clone or a new install builds nothing again. */
function cacheFolder(): string {
  return process.env.TAMP_CACHE_DIR || join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'tamp');
}

/** The path of `name` in the cache. If it is not there, or not usable, it is made and arrives whole or not at all. */
export async function fromCache(name: string, isUsable: (path: string) => boolean, make: Recipe): Promise<string> {
  await removeLeftovers();
  const target = join(cacheFolder(), name);
  if (isUsable(target)) return target;

  await mkdir(cacheFolder(), { recursive: true });
  const build = new Build(await mkdtemp(`${target}.partial-${process.pid}@${hostname()}-`));
  try {
    await rename(await make(build), target);
    return target;
  } finally {
    build.end();
  }
}

/** Of builds that were killed. Failing to is no fault: the cache may be read-only, or another may be doing the same. */
async function removeLeftovers(): Promise<void> {
  for (const name of await readdir(cacheFolder()).catch(() => [])) {
    const path = join(cacheFolder(), name);
    if (await isLeftover(path).catch(() => false)) await rm(path, { recursive: true, force: true }).catch(() => {});
  }
}

/** Containers may share a cache, and another's pid tells us nothing. Its folder goes by age alone. */
async function isLeftover(path: string): Promise<boolean> {
  const owner = PARTIAL_FOLDER.exec(path)?.groups;
  if (!owner) return false;
  if (owner.host === hostname() && !isAlive(Number(owner.pid))) return true;
  return Date.now() - (await stat(path)).mtimeMs > LONGER_THAN_ANY_BUILD_MS;
}
