import { randomUUID } from 'node:crypto';
import { link, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

/** Says who runs the local server of a data folder, and where. */
export interface ServerClaim {
  version: 1;
  pid: number;
  claimedAt: number;
  /** The ports that it has, or while `ready` is false those that it hopes for. */
  port: number;
  uiPort: number;
  ready: boolean;
}

/**
 * Claims are numbered files, and the highest counts. To replace a dead owner is to create the next number,
 * which only one of several racers can do.
 */
export interface NumberedClaim {
  number: number;
  /** Absent if there is none, or its file was cut short. */
  claim?: ServerClaim;
}

function claimPath(dataDir: string, number: number): string {
  return join(dataDir, `server-${number}.json`);
}

export async function latestClaim(dataDir: string): Promise<NumberedClaim> {
  const names = await readdir(dataDir).catch(() => []);
  const number = Math.max(0, ...names.map((name) => Number(/^server-(\d+)\.json$/.exec(name)?.[1] ?? 0)));
  try {
    return { number, claim: JSON.parse(await readFile(claimPath(dataDir, number), 'utf8')) as ServerClaim };
  } catch {
    return { number };
  }
}

/** False if someone else took that number first. */
export async function createClaim(dataDir: string, number: number, claim: ServerClaim): Promise<boolean> {
  try {
    await writeWhole(claimPath(dataDir, number), claim, link);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  }
  // The one before stays, so that a slow racer cannot take its number again.
  await rm(claimPath(dataDir, number - 2), { force: true });
  return true;
}

export function updateClaim(dataDir: string, number: number, claim: ServerClaim): Promise<void> {
  return writeWhole(claimPath(dataDir, number), claim, rename);
}

async function writeWhole(path: string, claim: ServerClaim, place: typeof link): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  try {
    await writeFile(draft, JSON.stringify(claim));
    await place(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
