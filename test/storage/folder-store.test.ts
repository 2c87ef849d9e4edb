import { mkdtemp, open, readdir, rm } from 'node:fs/promises';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { FolderStore } from '../../src/storage/folder-store.js';
import { listAll, StoreFullError } from '../../src/storage/object-store.js';
import { mergeAndVerify } from '../support/local-merger.js';
import { blocksIn } from '../support/read-block.js';
import { FIXTURE_BUCKETS } from '../support/sample-buckets.js';
import { upload } from './exercise.js';

let root: string;
beforeEach(async () => void (root = await mkdtemp(join(tmpdir(), 'tamp-folder-'))));
afterEach(() => rm(root, { recursive: true }));

async function failEvery(call: 'write' | 'sync' | 'datasync', why: object) {
  const file = await open(import.meta.filename);
  await file.close();
  const spy = vi.spyOn(Object.getPrototypeOf(file), call).mockRejectedValue(Object.assign(new Error('no room'), why));
  onTestFinished(() => spy.mockRestore());
}

test('a missing root is an error, not an empty bucket, until a write creates it', async () => {
  const store = new FolderStore(join(root, 'new'));
  await expect(store.listFolders('')).rejects.toThrow('does not exist');
  await expect(listAll(store, 't/')).rejects.toThrow('does not exist');
  await store.put('t/key', Buffer.from('x'));
  expect(await store.listFolders('')).toEqual(['t']);
});

test('no temporary file or empty folder stays behind, and the root does', async () => {
  const store = new FolderStore(root);
  await store.putIfAbsent('t/b/key', Buffer.from('x'));
  await store.putIfAbsent('t/b/key', Buffer.from('y'));
  const upload = store.upload('t/c/data');
  await upload.write(Buffer.from('z'));
  await upload.abort();
  await store.delete(['t/b/key']);
  expect(await readdir(root)).toEqual([]);
});

test('writes survive deletes that remove their folder meanwhile', async () => {
  const store = new FolderStore(root);
  const churn = async (key: string) => {
    for (let round = 0; round < 30; round++) {
      await store.put(key, Buffer.from('x'));
      expect(await store.head(key)).toBeDefined();
      await store.delete([key]);
    }
  };
  await Promise.all(['t/b/1', 't/b/2', 't/c/3'].map(churn));
  expect(await readdir(root)).toEqual([]);
});

test('a key cannot leave the root', async () => {
  const store = new FolderStore(join(root, 'bucket'));
  await expect(store.put('../key', Buffer.from('x'))).rejects.toThrow('points outside');
});

test.each([
  ['write', { code: 'ENOSPC' }],
  ['sync', { code: 'ENOSPC' }],
  ['write', { errno: -constants.errno.EDQUOT }],
] as const)(
  'a %s that fails with %j means a full disk, frees its space and keeps the old object',
  async (call, why) => {
    const store = new FolderStore(root);
    await store.put('t/key', Buffer.from('old'));
    await failEvery(call, why);

    await expect(store.put('t/key', Buffer.from('new'))).rejects.toThrow(StoreFullError);
    await expect(store.putIfAbsent('t/other', Buffer.from('new'))).rejects.toThrow(StoreFullError);
    await expect(upload(store, 't/b/data', Buffer.from('new'))).rejects.toThrow(`${root} is out of space`);
    expect((await readdir(root, { recursive: true })).sort()).toEqual(['t', join('t', 'key')]);
    expect((await store.get('t/key'))?.bytes.toString()).toBe('old');
  },
);

test('a large upload fails if a sync along the way does, though the last one succeeds', async () => {
  await failEvery('datasync', { code: 'ENOSPC' });
  await expect(upload(new FolderStore(root), 't/b/data', Buffer.alloc(5e6))).rejects.toThrow(StoreFullError);
  expect(await readdir(root)).toEqual([]);
});

test('a merge onto a full disk says so, blames no input, and leaves nothing', async () => {
  const inputs = blocksIn(join(FIXTURE_BUCKETS, 'vparquet5-plain/input'));
  await failEvery('sync', { code: 'ENOSPC' });
  await expect(mergeAndVerify(inputs, {}, new FolderStore(root))).rejects.toThrow(StoreFullError);
  expect(await readdir(root)).toEqual([]);
});

test('a key too long for a staged name is still written', async () => {
  const store = new FolderStore(root);
  const key = `${'*'.repeat(150)}/${'b'.repeat(100)}/data`;
  await upload(store, key, Buffer.from('x'));
  expect(await store.head(key)).toMatchObject({ size: 1 });
});
