import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SHARED } from '../data/sample-buckets.js';

export const CHECKER = join(SHARED, 'tools/check-bucket');

/** A checker that shares no code with Tamp. It is no part of the project, and needs pyarrow. */
export const hasChecker = existsSync(CHECKER) && spawnSync('python3', ['-c', 'import pyarrow']).status === 0;

/** What the checker prints if `bucket` has a fault, or holds other spans than `sameAs`. Empty if all is well. */
export function faultsIn(bucket: string, sameAs?: string) {
  return new Promise<string>((resolve) => {
    execFile(CHECKER, sameAs ? [bucket, '--same-as', sameAs] : [bucket], (error, stdout) =>
      resolve(error ? error.message + stdout : ''),
    );
  });
}
