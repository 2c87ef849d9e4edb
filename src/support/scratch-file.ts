import { randomUUID } from 'node:crypto';
import { closeSync, mkdirSync, openSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from './errors.js';

export class ScratchError extends Error {
  override readonly name = 'ScratchError';
  constructor(folder: string, cause: unknown) {
    super(
      `cannot write scratch data in ${folder} (${messageOf(cause)}); free space there or set tamp.merge.scratch_dir`,
      {
        cause,
      },
    );
  }
}

/** Opens a file that has no name, so that the system frees its space however the process ends. */
export function openScratchFile(folder: string): number {
  const path = join(folder, `tamp-${randomUUID()}`);
  let descriptor: number | undefined;
  try {
    mkdirSync(folder, { recursive: true });
    descriptor = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    return descriptor;
  } catch (error) {
    if (descriptor !== undefined) closeSync(descriptor);
    throw new ScratchError(folder, error);
  }
}
