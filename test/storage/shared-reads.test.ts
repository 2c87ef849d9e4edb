import { setImmediate as settle } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { listAll, type ObjectStore } from '../../src/storage/object-store.js';
import { withSharedReads } from '../../src/storage/shared-reads.js';
import { MemoryStore } from '../helpers/rigs/memory-store.js';

test.each<[string, (store: ObjectStore) => Promise<boolean>]>([
  ['get', async (store) => Boolean(await store.get('t/key', 1))],
  ['list', async (store) => (await listAll(store, 't/')).length > 0],
])('callers share a %s, but none that began before they asked', async (_, exists) => {
  const direct = new MemoryStore();
  const replies: ((failure?: Error) => void)[] = [];
  const store = withSharedReads(
    direct.through(async (_, perform) => {
      const answer = perform();
      return new Promise((resolve, reject) => replies.push((failure) => (failure ? reject(failure) : resolve(answer))));
    }),
  );
  const early = exists(store).catch((error: Error) => error.message);
  await settle();
  await direct.put('t/key', Buffer.from('x'));
  const late = Promise.all([exists(store), exists(store), exists(store)]);
  await settle();
  replies[0](new Error('failed'));
  await settle();
  replies[1]();
  expect([await early, await late, replies.length]).toEqual(['failed', [true, true, true], 2]);
});
