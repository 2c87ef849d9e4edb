import type { Stats } from 'node:fs';
import { type FileHandle, open, readdir, rmdir, stat, unlink } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import {
  hasCode,
  isStagedFile,
  parseStagedName,
  StagedFile,
  syncFolder,
  unlessMissing,
  versionOf,
} from './folder-files.js';
import {
  ObjectNotFoundError,
  ObjectTooLargeError,
  ObjectTooShortError,
  type ObjectInfo,
  type ObjectStore,
  type StoredObject,
  type UnfinishedUpload,
  type Upload,
} from './object-store.js';

const FOLDERS_PER_PAGE = 64;

interface FolderContents {
  objects: ObjectInfo[];
  folders: string[];
}

/** Tempo's `local` backend. Writing creates the root folder; listing demands it, as it may be a lost mount. */
export class FolderStore implements ObjectStore {
  /** The absolute path of the root folder. */
  readonly url: string;

  constructor(root: string) {
    this.url = resolve(root);
  }

  async get(key: string, maxBytes = Infinity): Promise<StoredObject | undefined> {
    const file = await unlessMissing(open(this.pathOf(key)));
    if (!file) return undefined;
    try {
      const stats = await file.stat();
      if (!stats.isFile()) return undefined;
      const info = infoOf(key, stats);
      if (info.size > maxBytes) throw new ObjectTooLargeError(info, maxBytes);
      // No more than was measured, since another program may be appending to the file.
      const bytes = Buffer.allocUnsafeSlow(info.size);
      const filled = await fill(file, 0, bytes);
      return { bytes: bytes.subarray(0, filled), modifiedAt: info.modifiedAt, version: info.version };
    } finally {
      await file.close();
    }
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const stats = await unlessMissing(stat(this.pathOf(key)));
    return stats?.isFile() ? infoOf(key, stats) : undefined;
  }

  async readInto(key: string, offset: number, target: Uint8Array, signal?: AbortSignal): Promise<void> {
    const file = await unlessMissing(open(this.pathOf(key)));
    if (!file) throw new ObjectNotFoundError(key);
    try {
      const filled = await fill(file, offset, target, signal);
      if (filled < target.length) throw new ObjectTooShortError(key, offset + target.length);
    } finally {
      await file.close();
    }
  }

  async openLocalFile(key: string): Promise<FileHandle | undefined> {
    return unlessMissing(open(this.pathOf(key)));
  }

  async put(key: string, bytes: Uint8Array, signal?: AbortSignal): Promise<string> {
    const file = this.stage(key);
    try {
      await file.write(bytes);
      return await file.finishUnless(signal);
    } finally {
      await file.abort();
    }
  }

  async putIfAbsent(key: string, bytes: Uint8Array): Promise<boolean> {
    const file = this.stage(key);
    try {
      await file.write(bytes);
      return await file.finishIfAbsent();
    } finally {
      await file.abort();
    }
  }

  async createsAtomically(): Promise<boolean> {
    return true;
  }

  upload(key: string): Upload {
    return this.stage(key);
  }

  async delete(keys: string[]): Promise<void> {
    const paths = keys.map((key) => this.pathOf(key));
    for (const path of paths) await unlessMissing(unlink(path));
    for (const folder of new Set(paths.map((path) => dirname(path)))) {
      await unlessMissing(syncFolder(folder));
      await this.removeIfEmpty(folder);
    }
  }

  async *list(prefix: string): AsyncIterable<ObjectInfo[]> {
    await this.requireRoot();
    const pending = [prefix];
    while (pending.length > 0) {
      const page = await Promise.all(pending.splice(-FOLDERS_PER_PAGE).map((next) => this.readFolder(next)));
      for (const { folders } of page) for (const found of folders) pending.push(found);
      yield page.flatMap(({ objects }) => objects);
    }
    await this.requireRoot();
  }

  async listFolders(folder: string): Promise<string[]> {
    await this.requireRoot();
    const { folders } = await this.readFolder(folder);
    return folders.map((found) => found.slice(folder.length, -1)).sort();
  }

  async listRootFiles(): Promise<ObjectInfo[]> {
    await this.requireRoot();
    return (await this.readFolder('')).objects;
  }

  async listUploads(prefix: string): Promise<UnfinishedUpload[]> {
    await this.requireRoot();
    const uploads = (await readdir(this.url)).flatMap((name) => parseStagedName(name) ?? []);
    return uploads.filter(({ key }) => key.startsWith(prefix));
  }

  async abortUpload({ id }: UnfinishedUpload): Promise<void> {
    if (!parseStagedName(id)) throw new Error(`${id} is not an upload`);
    await unlessMissing(unlink(this.pathOf(id)));
  }

  private stage(key: string): StagedFile {
    return new StagedFile(this.url, this.pathOf(key));
  }

  private pathOf(key: string): string {
    if (key.split('/').includes('..')) throw new Error(`the key ${key} points outside ${this.url}`);
    return join(this.url, key);
  }

  private async requireRoot(): Promise<void> {
    const stats = await unlessMissing(stat(this.url));
    if (!stats?.isDirectory()) throw new Error(`the bucket folder ${this.url} does not exist`);
  }

  /** The entries of one folder that match `prefix`. Whatever is deleted while we look is left out. */
  private async readFolder(prefix: string): Promise<FolderContents> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const nameStart = prefix.slice(folder.length);
    const path = this.pathOf(folder);
    const contents: FolderContents = { objects: [], folders: [] };
    for (const entry of (await unlessMissing(readdir(path, { withFileTypes: true }))) ?? []) {
      if (!entry.name.startsWith(nameStart) || (folder === '' && isStagedFile(entry.name))) continue;
      const stats = entry.isDirectory() ? undefined : await unlessMissing(stat(join(path, entry.name)));
      if (stats?.isFile()) contents.objects.push(infoOf(folder + entry.name, stats));
      else if ((stats ?? entry).isDirectory()) contents.folders.push(`${folder}${entry.name}/`);
    }
    return contents;
  }

  private async removeIfEmpty(folder: string): Promise<void> {
    for (let path = folder; path.length > this.url.length; path = dirname(path)) {
      try {
        await unlessMissing(rmdir(path));
      } catch (error) {
        if (hasCode(error, 'ENOTEMPTY', 'EEXIST', 'EBUSY')) return;
        throw error;
      }
    }
  }
}

/** Resolves to the number of bytes read, which falls short only where the file ends. */
async function fill(file: FileHandle, offset: number, target: Uint8Array, signal?: AbortSignal): Promise<number> {
  let filled = 0;
  while (filled < target.length) {
    signal?.throwIfAborted();
    const { bytesRead } = await file.read(target, filled, target.length - filled, offset + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return filled;
}

function infoOf(key: string, stats: Stats): ObjectInfo {
  return { key, size: stats.size, modifiedAt: Math.floor(stats.mtimeMs), version: versionOf(stats) };
}
