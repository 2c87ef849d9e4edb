import { createHash } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import type { Settings, StorageSettings } from '../../config/settings.js';

/**
 * Such as `traces-eu-3fa85f64`: readable, safe as a file name, and different for any two addresses. Two
 * buckets can still have one address, so whatever hands out work is named after the bucket's identity as well.
 */
export function bucketName(storage: StorageSettings): string {
  const { readable, place } = identify(storage);
  const hash = createHash('sha256').update(JSON.stringify([storage.backend, ...place]));
  return `${readable
    .replace(/[^\w.]+/g, '-')
    .replace(/^[-.]+|-+$/g, '')
    .slice(0, 60)}-${hash.digest('hex').slice(0, 8)}`;
}

type Share = Settings['dispatch']['cycle'];

export interface CycleNames {
  /** The cycle's workflow id, unless another bucket at this address has it. */
  usualId: string;
  /** The control queue, after which the other queues are named. */
  queue: string;
}

/** In a release that knew no identity, this named the control queue too. */
export function cycleIdOf(storage: StorageSettings, share: Share): string {
  return `tamp/${bucketName(storage)}${suffixOf(share)}`;
}

export function cycleNamesOf(storage: StorageSettings, identity: string, share: Share): CycleNames {
  return { usualId: cycleIdOf(storage, share), queue: `tamp/${bucketName(storage)}@${identity}${suffixOf(share)}` };
}

/** For the block-builder's workflows. */
export function builderQueueOf(storage: StorageSettings, identity: string, topic: string): string {
  return `build/${bucketName(storage)}@${identity}/${topic}`;
}

function suffixOf({ index, count }: Share): string {
  return count > 1 ? `/cycle-${index}-of-${count}` : '';
}

function identify(storage: StorageSettings): { readable: string; place: string[] } {
  if (storage.backend === 'local') {
    const path = existsSync(storage.path) ? realpathSync(storage.path) : storage.path;
    return { readable: basename(path), place: [path] };
  }
  const [server, bucket] =
    storage.backend === 'azure'
      ? [`${storage.accountName}.${storage.endpointSuffix}`, storage.container]
      : [storage.endpoint, storage.bucket];
  // Amazon's bucket names are global, so its many endpoints all count as one.
  const isAmazon = /\.amazonaws\.com(:443)?$/.test(server);
  // Running workflows are found by this name, which has never included the prefix's leading slash.
  const prefix = storage.prefix.replace(/^\/+/, '');
  return { readable: `${bucket}/${prefix}`, place: [isAmazon ? '' : server, bucket, prefix] };
}
