import { randomBytes } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { listAll, type ObjectStore } from '../../src/storage/object-store.js';
import { openStore } from '../../src/storage/open-store.js';
import { type Emulator, settingsOf } from '../helpers/servers/emulators.js';
import { type Behaviour, startProxy } from './proxy.js';

export const MIB = 1 << 20;

export const keysOf = async (store: ObjectStore, prefix = '') =>
  (await listAll(store, prefix)).map(({ key }) => key).sort();

export async function upload(store: ObjectStore, key: string, bytes: Uint8Array) {
  const upload = store.upload(key, bytes.length);
  try {
    await upload.write(bytes);
    await upload.finish();
  } finally {
    await upload.abort();
  }
}

export async function useEveryCall(store: ObjectStore) {
  const content = randomBytes(6 * MIB);
  await upload(store, 't/b/data', content);
  await store.put('t/small', Buffer.from('small'));
  await store.putIfAbsent('t/once', Buffer.from('first'));
  expect(await store.putIfAbsent('t/once', Buffer.from('second'))).toBe(false);
  expect((await store.get('t/once', Infinity))?.bytes.toString()).toBe('first');
  const range = Buffer.alloc(MIB);
  await store.readInto('t/b/data', 123, range);
  expect(range.equals(content.subarray(123, 123 + MIB))).toBe(true);
  expect(await store.head('t/b/data')).toMatchObject({ size: content.length });
  expect(await store.listFolders('')).toEqual(['t']);
  await store.delete(['t/small', 't/once']);
  expect(await keysOf(store)).toEqual(['t/b/data']);
}

/** A new bucket, with a `store` that reaches it through a proxy and one that goes `direct`. */
export async function behindProxy(emulator: Emulator, behave: Behaviour, moreFlags: string[] = [], prefix = '') {
  const bucket = await emulator.newBucket();
  const proxy = await startProxy(emulator.host, behave);
  onTestFinished(proxy.stop);
  const flags = [...emulator.flags(bucket, { host: proxy.host, prefix }), ...moreFlags];
  const [store, direct] = await Promise.all([flags, emulator.flags(bucket)].map((it) => openStore(settingsOf(it))));
  return { store, direct, flags, bucket, requests: proxy.requests };
}
