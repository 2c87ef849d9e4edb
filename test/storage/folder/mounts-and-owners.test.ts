import { chown, lstat, mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { keysOf, upload } from '../exercise.js';

// Mounting needs privileges, so a folder named "mounted" stands in for another disk.
vi.mock('node:fs/promises', async (original) => {
  const real = await original<typeof import('node:fs/promises')>();
  const diskOf = (path: string) => /^.*\/mounted\//.exec(path)?.[0];
  const onOneDisk = (move) => async (from: string, to: string) => {
    if (diskOf(from) !== diskOf(to)) throw Object.assign(new Error('cross-device link'), { code: 'EXDEV' });
    return move(from, to);
  };
  return { ...real, rename: onOneDisk(real.rename), link: onOneDisk(real.link) };
});

const filesIn = async (root: string) => (await readdir(root, { recursive: true })).sort();
const text = Buffer.from('text');

describe('a tenant on another disk', () => {
  test('takes every kind of write, and no staged file stays', async () => {
    const root = scratchFolder();
    const store = new FolderStore(root);
    await upload(store, 'mounted/b/data', text);
    const version = await store.put('mounted/index', text);
    const created = [
      await store.putIfAbsent('mounted/once', text),
      await store.putIfAbsent('mounted/once', Buffer.from('x')),
    ];
    expect(created).toEqual([true, false]);
    expect(await store.get('mounted/index', 99)).toMatchObject({ bytes: text, version });
    expect((await store.get('mounted/once', 99))?.bytes).toEqual(text);
    expect(await filesIn(root)).toEqual(['mounted', 'mounted/b', 'mounted/b/data', 'mounted/index', 'mounted/once']);
  });

  test('hides a staged file that a crash left, and lists it as an upload', async () => {
    const root = scratchFolder();
    const store = new FolderStore(root);
    await store.put('mounted/index', text);
    await writeFile(join(root, 'mounted/.tamp-upload-5-0123456789abcdef-mounted%2Fb%2Fdata'), text);
    expect(await keysOf(store)).toEqual(['mounted/index']);
    expect(await store.listUploads('other/')).toEqual([]);
    const uploads = await store.listUploads('');
    expect(uploads).toMatchObject([{ key: 'mounted/b/data', startedAt: 5 }]);
    await store.abortUpload(uploads[0]);
    expect(await filesIn(root)).toEqual(['mounted', 'mounted/index']);
  });

  test('is told from a block on another disk, which is refused by name', async () => {
    const root = scratchFolder();
    await expect(new FolderStore(root).put('t/mounted/data', text)).rejects.toThrow('another file system');
    expect(await filesIn(root)).toEqual(['t', 't/mounted']);
  });
});

test.skipIf(process.geteuid?.() !== 0)('as root, new files and folders get the owner of the folder above', async () => {
  const root = scratchFolder();
  await mkdir(join(root, 'other'));
  await chown(root, 10001, 10002);
  await chown(join(root, 'other'), 10003, 10003);
  const store = new FolderStore(root);
  await Promise.all(['t/b/data', 't/b/bloom', 'mounted/index'].map((key) => upload(store, key, text)));
  await store.putIfAbsent('other/once', text);
  for (const file of await filesIn(root)) {
    const { uid, gid } = await lstat(join(root, file));
    expect([file, uid, gid]).toEqual([file, ...(file.startsWith('other') ? [10003, 10003] : [10001, 10002])]);
  }
});
