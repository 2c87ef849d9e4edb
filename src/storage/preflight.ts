import { randomBytes, randomUUID } from 'node:crypto';
import type { StorageSettings } from '../config/settings.js';
import type { DeletionRules, ObjectStore, Upload } from './object-store.js';
import { isDenied, type Operation } from './permissions.js';

const CONTENT = Buffer.from('Written by tamp doctor. Safe to delete.');
const CLOCK_RESOLUTION_MS = 1000;

export interface Trial {
  operation: Operation;
  /** Skipped if it builds on one that failed. */
  outcome: 'passed' | 'failed' | 'skipped';
  error?: unknown;
}

export interface Preflight {
  /** How the names of the scratch objects begin. */
  scratchKey: string;
  trials: Trial[];
  createsAtomically?: boolean;
  deletionRules?: DeletionRules;
  /** How far the store's clock is ahead of ours, at the least. */
  skewMs?: number;
}

/** Tries each operation that a run needs, on keys of its own in the root, where Tempo does not look. */
export async function runPreflight(store: ObjectStore, backend: StorageSettings['backend']): Promise<Preflight> {
  const key = `tamp-probe-${randomUUID()}`;
  const [onceKey, partsKey] = [`${key}-once`, `${key}-parts`];
  const found: Preflight = { scratchKey: key, trials: [] };
  const attempt = async (operation: Operation, isPossible: boolean, step: () => Promise<unknown>): Promise<boolean> => {
    const trial = isPossible ? await trialOf(step) : { outcome: 'skipped' as const };
    found.trials.push({ operation, ...trial });
    return trial.outcome === 'passed';
  };

  // Writing would create a folder whose name is mistyped, and on a dead server each trial would wait in turn.
  const listed = await attempt('list', true, () => store.listFolders(''));
  if (!listed && !isDenied(found.trials[0].error)) return found;

  const before = Date.now();
  const written = await attempt('write', true, () => store.put(key, CONTENT));
  const after = Date.now();
  const read = await attempt('read', written, async () => {
    found.skewMs = skewOf(await readBack(store, key), before, after);
  });
  await attempt('read a missing key', read, () => requireAbsent(store, `${key}-missing`));
  await attempt('overwrite', written, () => store.put(key, CONTENT));
  await attempt('create if absent', written, async () => (found.createsAtomically = await createOnce(store, onceKey)));
  const uploaded = await attempt('upload in parts', written, () => uploadParts(store, partsKey, (it) => it.finish()));
  if (backend === 's3') {
    await attempt('abort an upload', uploaded, () => uploadParts(store, partsKey, (it) => it.abort()));
    await attempt('list uploads', true, () => store.listUploads(key));
  }
  if (store.deletionRules) {
    await attempt('read bucket settings', written, async () => (found.deletionRules = await store.deletionRules!(key)));
  }
  await attempt('delete', written, () => store.delete([key, onceKey, partsKey]));
  return found;
}

async function trialOf(step: () => Promise<unknown>): Promise<Omit<Trial, 'operation'>> {
  try {
    await step();
    return { outcome: 'passed' };
  } catch (error) {
    return { outcome: 'failed', error };
  }
}

/** Resolves to the time that the store gave the object. */
async function readBack(store: ObjectStore, key: string): Promise<number> {
  const [object, info] = [await store.get(key, CONTENT.length), await store.head(key)];
  if (!object || !info || !CONTENT.equals(object.bytes)) throw new Error('an object just written did not read back');
  const range = Buffer.alloc(4);
  await store.readInto(key, 8, range);
  if (!range.equals(CONTENT.subarray(8, 12))) throw new Error('a range did not hold the bytes that were written');
  return info.modifiedAt;
}

/** The store took its time between `before` and `after`, and may have dropped the fraction of a second. */
function skewOf(storeTime: number, before: number, after: number): number {
  return Math.max(0, storeTime - after) + Math.min(0, storeTime + CLOCK_RESOLUTION_MS - before);
}

async function requireAbsent(store: ObjectStore, key: string): Promise<void> {
  if (await store.get(key, CONTENT.length)) throw new Error('a key that was never written has content');
}

async function createOnce(store: ObjectStore, key: string): Promise<boolean> {
  await store.putIfAbsent(key, CONTENT);
  if (await store.putIfAbsent(key, CONTENT)) throw new Error('a key was created twice');
  return store.createsAtomically();
}

async function uploadParts(store: ObjectStore, key: string, end: (upload: Upload) => Promise<void>): Promise<void> {
  const upload = store.upload(key, 0);
  const piece = randomBytes(1 << 16);
  try {
    for (let sent = 0; sent <= (upload.partBytes ?? 0); sent += piece.length) await upload.write(piece);
    await end(upload);
  } catch (error) {
    await upload.abort().catch(() => {});
    throw error;
  }
}
