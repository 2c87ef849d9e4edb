import { lstat, mkdir, mkdtemp, open, readdir, readFile, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { listAll, StoreFullError } from '../../../src/storage/object-store.js';
import { blocksIn } from '../../helpers/data/read-block.js';
import { FIXTURE_BUCKETS } from '../../helpers/data/sample-buckets.js';
import { mergeAndVerify } from '../../helpers/rigs/local-merger.js';
import { upload } from '../exercise.js';

let root: string;
beforeEach(async () => void (root = await mkdtemp(join(tmpdir(), 'tamp-folder-'))));
afterEach(() => rm(root, { recursive: true }));

async function failEvery(call: 'write' | 'sync' | 'datasync', why: object) {
  const file = await open(import.meta.filename);
  await file.close();
  const spy = vi.spyOn(Object.getPrototypeOf(file), call).mockRejectedValue(Object.assign(new Error('no room'), why));
  onTestFinished(() => spy.mockRestore());
}

test('a root that has vanished is an error in every call, not an empty bucket, and is not made anew', async () => {
  const path = join(root, 'bucket');
  await mkdir(path);
  const [store, bytes] = [new FolderStore(path), Buffer.from('x')];
  const begun = store.upload('t/b/data');
  await begun.write(bytes);
  await rename(path, join(root, 'moved'));
  const calls = [
    () => store.get('t/key', 1),
    () => store.head('t/key'),
    () => store.readInto('t/key', 0, bytes),
    () => store.put('key', bytes),
    () => store.putIfAbsent('t/key', bytes),
    () => begun.finish(),
    () => store.delete(['t/key']),
    () => store.listFolders(''),
    () => listAll(store, 't/'),
  ];
  for (const call of calls) await expect(call()).rejects.toThrow(`the bucket folder ${path} does not exist`);
  expect(await readdir(root)).toEqual(['moved']);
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
    expect((await store.get('t/key', Infinity))?.bytes.toString()).toBe('old');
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

describe('links', () => {
  const bytes = Buffer.from('new');
  const treeOf = async (folder: string) => (await readdir(folder, { recursive: true })).sort();

  /** A bucket in which `link` leads to the same place in another, and `t/kept` is a real file unless `t` is the link. */
  async function bucketWithLink(link: string, leadsTo: 'outside' | 'itself' | 'nothing') {
    const [inside, outside] = [join(root, 'inside'), join(root, 'outside')];
    for (const folder of [outside, inside]) await mkdir(join(folder, 't/b'), { recursive: true });
    for (const file of [join(outside, 't/b/file'), join(inside, 't/kept')]) await writeFile(file, 'old');
    await rm(join(inside, link), { recursive: true, force: true });
    const targets = { outside: join(outside, link), itself: join(inside, link), nothing: join(outside, 'none') };
    await symlink(targets[leadsTo], join(inside, link));
    return { store: new FolderStore(inside), inside, outside };
  }

  const places = ['t', 't/b', 't/b/file'];
  const cases = places.flatMap((link) => (['outside', 'itself', 'nothing'] as const).map((to) => [link, to] as const));

  test.each(cases)('no call goes through %s when it leads to %s', async (link, leadsTo) => {
    const { store, inside, outside } = await bucketWithLink(link, leadsTo);
    const key = 't/b/file';
    const calls = [
      () => store.get(key, 100),
      () => store.head(key),
      () => store.readInto(key, 0, Buffer.alloc(1)),
      () => store.openLocalFile(key),
      () => store.put(key, bytes),
      () => store.putIfAbsent(key, bytes),
      () => upload(store, key, bytes),
      () => store.delete(['t/kept', key]),
      () => listAll(store, ''),
      () => listAll(store, 't/b/'),
    ];
    for (const call of calls) await expect(call()).rejects.toMatchObject({ name: 'LinkError', key: link });

    expect(await treeOf(outside)).toEqual(['t', 't/b', 't/b/file']);
    expect(await readFile(join(outside, key), 'utf8')).toBe('old');
    expect((await lstat(join(inside, link))).isSymbolicLink()).toBe(true);
    expect(await readdir(inside)).toEqual(['t']);

    const links: string[] = [];
    const objects = await listAll(store, '', (each) => links.push(each));
    expect([objects.map((object) => object.key), links]).toEqual([link === 't' ? [] : ['t/kept'], [link]]);
  });

  test('one in the root is neither a folder nor a file', async () => {
    const { store } = await bucketWithLink('t', 'outside');
    const links: string[] = [];
    expect(await store.listFolders('')).toEqual([]);
    expect(await store.listRootFiles((key) => links.push(key))).toEqual([]);
    expect(links).toEqual(['t']);
    await expect(store.listFolders('t/')).rejects.toThrow('t is a symbolic link');
  });

  test('the root may be one', async () => {
    await mkdir(join(root, 'real'));
    await symlink('real', join(root, 'bucket'));
    const store = new FolderStore(join(root, 'bucket'));
    await store.put('t/b/file', bytes);
    expect(await listAll(store, '')).toMatchObject([{ key: 't/b/file' }]);
    await store.delete(['t/b/file']);
    expect(await readdir(join(root, 'bucket'))).toEqual([]);
  });
});
