import { randomBytes } from 'node:crypto';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  listAll,
  ObjectNotFoundError,
  type ObjectStore,
  ObjectTooLargeError,
  ObjectTooShortError,
} from '../../src/storage/object-store.js';

export interface Backend {
  name: string;
  /** Gives an empty store. It is absent if the server cannot be had. */
  open?: () => Promise<ObjectStore>;
  /** Whether the store drops unfinished uploads by itself, and so lists none. */
  expiresUploads?: boolean;
}

/** What every `ObjectStore` must do. */
export function describeContract({ name, open, expiresUploads = false }: Backend) {
  describe.skipIf(!open)(name, () => {
    let store: ObjectStore;
    beforeEach(async () => void (store = await open!()));

    const put = (key: string, text = key) => store.put(key, Buffer.from(text));
    const read = async (key: string) => Buffer.from((await store.get(key, Infinity))!.bytes).toString();
    const keys = async (prefix: string) => (await listAll(store, prefix)).map(({ key }) => key).sort();

    test('a missing key is absent', async () => {
      expect(await store.get('t/none', Infinity)).toBeUndefined();
      expect(await store.head('t/none')).toBeUndefined();
      await expect(store.readInto('t/none', 0, new Uint8Array(1))).rejects.toThrow(ObjectNotFoundError);
      await store.delete(['t/none']);
      expect(await keys('t/')).toEqual([]);
    });

    test('every call gives an object one version, which a new content changes', async () => {
      const first = await put('t/key', 'one');
      const version = await put('t/key', 'other');
      expect(version).not.toBe(first);
      expect(await read('t/key')).toBe('other');
      expect(await store.get('t/key', Infinity)).toMatchObject({ version });
      expect(await store.head('t/key')).toMatchObject({ key: 't/key', size: 5, version });
      const [listed] = await listAll(store, 't/');
      expect(listed).toMatchObject({ key: 't/key', size: 5, version });
      expect(Math.abs(listed.modifiedAt - (await store.get('t/key', Infinity))!.modifiedAt)).toBeLessThan(1000);
    });

    test('an object is read up to a limit, and refused beyond it', async () => {
      const version = await put('t/key', '0123456789');
      const { bytes, modifiedAt } = (await store.get('t/key', 10))!;
      expect(bytes.length).toBe(10);
      const error: unknown = await store.get('t/key', 9).catch((error: unknown) => error);
      expect(error).toBeInstanceOf(ObjectTooLargeError);
      expect(error).toMatchObject({ key: 't/key', size: 10, limit: 9, version, modifiedAt });
      expect(await store.get('t/none', 0)).toBeUndefined();
    });

    test('an empty object exists', async () => {
      await put('t/flag', '');
      expect(await store.head('t/flag')).toMatchObject({ size: 0 });
      expect(await read('t/flag')).toBe('');
    });

    test('keys may hold every character of a tenant id', async () => {
      await put("a!-_.*'()/key");
      expect(await keys("a!-_.*'()/")).toEqual(["a!-_.*'()/key"]);
    });

    test('a range fills its target and nothing around it', async () => {
      await put('t/key', '0123456789');
      const buffer = Buffer.from('......');
      await store.readInto('t/key', 6, buffer.subarray(1, 5));
      expect(buffer.toString()).toBe('.6789.');
      await store.readInto('t/key', 10, new Uint8Array(0));
    });

    test.each([7, 10, 50])('a range from %d that passes the end says so', async (offset) => {
      await put('t/key', '0123456789');
      await expect(store.readInto('t/key', offset, new Uint8Array(4))).rejects.toThrow(ObjectTooShortError);
    });

    test('one of many racers creates a key', async () => {
      const racers = [...'abcdefghijkl'];
      const won = await Promise.all(racers.map((text) => store.putIfAbsent('t/key', Buffer.from(text))));
      expect(racers.filter((_, i) => won[i])).toEqual([await read('t/key')]);
      expect(await store.createsAtomically()).toBe(true);
      expect(await keys('')).toEqual(['t/key']);
    });

    test('a cancelled put writes nothing', async () => {
      await expect(store.put('t/key', Buffer.from('x'), AbortSignal.abort())).rejects.toThrow();
      expect(await keys('')).toEqual([]);
    });

    test.each([0, 1000, 11 << 20])('an upload of %d bytes appears when it finishes', async (size) => {
      const content = randomBytes(size);
      const upload = store.upload('t/b/data', size);
      const reused = Buffer.alloc(700_001);
      for (let at = 0; at < size; at += reused.length)
        await upload.write(reused.subarray(0, content.copy(reused, 0, at)));
      expect(await keys('')).toEqual([]);
      await upload.finish();
      await upload.abort();
      expect(content.equals((await store.get('t/b/data', Infinity))!.bytes)).toBe(true);
    });

    test('an aborted upload leaves nothing, and cannot go on', async () => {
      const upload = store.upload('t/b/data', 0);
      await upload.write(Buffer.alloc(6 << 20));
      await upload.abort();
      await upload.abort();
      await expect(upload.finish()).rejects.toThrow();
      expect(await keys('')).toEqual([]);
      expect(await store.listFolders('')).toEqual([]);
    });

    test.skipIf(expiresUploads)('an upload that its writer left is listed, and can be aborted by another', async () => {
      const upload = store.upload('t/b/data', 0);
      // More parts than can be in flight, so that one has surely arrived.
      await upload.write(Buffer.alloc(21 << 20));
      expect(await store.listUploads('t/')).toMatchObject([{ key: 't/b/data' }]);
      expect(await store.listUploads('u/')).toEqual([]);
      await put('t/b/data', 'kept');

      const [left] = await store.listUploads('');
      expect(Math.abs(left.startedAt - (await store.head('t/b/data'))!.modifiedAt)).toBeLessThan(60_000);
      await store.abortUpload(left);
      await store.abortUpload(left);
      await expect(upload.finish()).rejects.toThrow();
      await upload.abort();
      expect(await store.listUploads('')).toEqual([]);
      expect(await read('t/b/data')).toBe('kept');
    });

    test('listings go by prefix', async () => {
      for (const key of ['root', 't/job-1', 't/job-2', 't/other', 't/b/x', 't/b/deep/y', 'tt/z']) await put(key);
      expect(await keys('t/')).toEqual(['t/b/deep/y', 't/b/x', 't/job-1', 't/job-2', 't/other']);
      expect(await keys('t/job-')).toEqual(['t/job-1', 't/job-2']);
      expect(await store.listFolders('')).toEqual(['t', 'tt']);
      expect(await store.listFolders('t/')).toEqual(['b']);
      expect(await store.listRootFiles()).toMatchObject([{ key: 'root', size: 4 }]);
    });

    test('a folder goes with its last key', async () => {
      for (const key of ['t/b/x', 't/b/y', 'u/z']) await put(key);
      await store.delete(['t/b/x', 't/b/y']);
      expect(await store.listFolders('')).toEqual(['u']);
    });
  });
}
