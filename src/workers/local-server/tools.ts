import { execFile } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';

const EXECUTABLE_SUFFIX = process.platform === 'win32' ? '.exe' : '';

export function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function findOnPath(name: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => join(folder, name + EXECUTABLE_SUFFIX)).find(isExecutable);
}

/** The cache is the user's and not the project's, so a fresh clone or a new install builds nothing again. */
export function cachePath(name: string): string {
  const userCache = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
  return join(process.env.TAMP_CACHE_DIR || join(userCache, 'tamp'), name);
}

export function cachedExecutablePath(name: string): string {
  return cachePath(name + EXECUTABLE_SUFFIX);
}

/** `make` works in an empty folder and returns the path of its product, which reaches `target` whole or not at all. */
export async function fillCache(target: string, make: (folder: string) => Promise<string>): Promise<string> {
  await mkdir(dirname(target), { recursive: true });
  const folder = await mkdtemp(`${target}.partial-`);
  try {
    await rename(await make(folder), target);
    return target;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Builds a Go command, given as `module/cmd/name@version`, and returns the path of the binary in `folder`. */
export async function goInstall(packageAtVersion: string, folder: string): Promise<string> {
  const go = findOnPath('go');
  if (!go) throw new Error('Go is not on PATH');
  await promisify(execFile)(go, ['install', packageAtVersion], { cwd: folder, env: { ...process.env, GOBIN: folder } });
  return join(folder, packageAtVersion.replace(/^.*\/|@.*$/g, '') + EXECUTABLE_SUFFIX);
}
