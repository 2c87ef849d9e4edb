import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { listAll, type ObjectStore } from '../../../src/storage/object-store.js';
import { scratchFolder } from './sample-buckets.js';

export async function copyIntoStore(folder: string, store: ObjectStore, prefix = '') {
  for (const name of readdirSync(folder, { recursive: true }) as string[]) {
    const path = join(folder, name);
    if (statSync(path).isFile()) await store.put(prefix + name.replaceAll(sep, '/'), readFileSync(path));
  }
}

/** A folder with the same objects, for the checks that read files. */
export async function copyOutOfStore(store: ObjectStore) {
  const copy = new FolderStore(scratchFolder());
  for (const { key } of await listAll(store, '')) await copy.put(key, (await store.get(key))!.bytes);
  return copy.url;
}
