import { fileURLToPath } from 'node:url';
import type { Key } from '../../config/keys/key.js';
import type { Assignments } from '../../config/reading/assignments.js';
import { messageOf, UsageError } from '../../support/errors.js';
import { AZURE_KEYS, BACKEND_KEY, GCS_KEYS, LOCAL_KEYS, S3_KEYS } from './keys/storage-keys.js';

const SCHEMES = new Map([
  ['s3', { backend: 's3', name: S3_KEYS.bucket, prefix: S3_KEYS.prefix }],
  ['gs', { backend: 'gcs', name: GCS_KEYS.bucket, prefix: GCS_KEYS.prefix }],
  ['azure', { backend: 'azure', name: AZURE_KEYS.container, prefix: AZURE_KEYS.prefix }],
]);
const FIX = 'Give a folder, s3://BUCKET/PREFIX, gs://BUCKET/PREFIX or azure://CONTAINER/PREFIX.';

/** `--bucket` sets the backend, the name and the prefix. Endpoint and keys still come from the files. */
export function assignBucket(address: string, assignments: Assignments, layer: number): void {
  for (const [{ path }, value] of parseAddress(address)) assignments.set({ path, value, source: '--bucket', layer });
}

function parseAddress(address: string): [Key, string][] {
  if (address.trim() === '') throw new UsageError(`--bucket is empty. ${FIX}`);
  const [, scheme, name, prefix] = /^([a-z][a-z\d+.-]*):\/\/([^/]*)\/?(.*?)\/*$/is.exec(address) ?? [];
  if (scheme === undefined || scheme === 'file') {
    return [
      [BACKEND_KEY, 'local'],
      [LOCAL_KEYS.path, scheme === undefined ? address : folderOf(address)],
    ];
  }
  const keys = SCHEMES.get(scheme.toLowerCase());
  if (!keys) throw new UsageError(`--bucket: ${scheme}:// is not a kind of bucket. ${FIX}`);
  if (!/^[\w.$-]+$/.test(name) || prefix.includes('?')) {
    throw new UsageError(`--bucket takes a name and a prefix only: no host, keys or query. ${FIX}`);
  }
  return [
    [BACKEND_KEY, keys.backend],
    [keys.name, name],
    [keys.prefix, prefix],
  ];
}

function folderOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    throw new UsageError(`--bucket: ${messageOf(error)}. ${FIX}`);
  }
}
