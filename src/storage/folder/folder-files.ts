import { randomBytes } from 'node:crypto';
import type { Stats } from 'node:fs';
import { type FileHandle, link, open, rename, unlink } from 'node:fs/promises';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { unescape } from 'node:querystring';
import { messageOf } from '../../support/errors.js';
import { inBackground } from '../../support/settle.js';
import { StoreFullError, type UnfinishedUpload, type Upload } from '../object-store.js';
import { type FolderRoot, hasCode, syncFolder, unlessMissing } from './folder-root.js';

const STAGED_PREFIX = '.tamp-upload-';
const STAGED_NAME = /^\.tamp-upload-(\d+)-[0-9a-f]{16}-(.*)$/;
/** Keeps a name within the 255 bytes that file systems allow. */
const MAX_ENCODED_KEY_LENGTH = 210;
const PLACING_ATTEMPTS = 10;
/** A large file goes to disk as it is written, which leaves little to wait for at its end, and few dirty pages. */
const BYTES_BETWEEN_SYNCS = 2 ** 22;

/** Node has no name for EDQUOT, and gives only its number. */
function isOutOfSpace(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EDQUOT') || (error as NodeJS.ErrnoException).errno === -constants.errno.EDQUOT;
}

/** The system's own words for these read like a lack of permission, or say nothing to an operator. */
function unfitFileSystem(error: unknown, path: string): string | undefined {
  if (hasCode(error, 'EXDEV'))
    return `${path} is on another file system than the bucket's root, so it cannot be written`;
  const lacksLinks =
    (error as NodeJS.ErrnoException).syscall === 'link' && hasCode(error, 'EPERM', 'ENOTSUP', 'ENOSYS');
  return lacksLinks ? `${path} cannot be created: Tamp needs hard links, and its file system has none` : undefined;
}

/** Leaves the inode out, which two mounts of one share may number differently. */
export function versionOf(stats: Stats): string {
  return `${stats.size}-${stats.mtimeMs}`;
}

export function isStagedFile(name: string): boolean {
  return name.startsWith(STAGED_PREFIX);
}

/** The name says when the upload began and what it was for, so that one left by a crash can be swept. */
function stagedName(key: string): string {
  const encodedKey = encodeURIComponent(key).replaceAll('*', '%2A').slice(0, MAX_ENCODED_KEY_LENGTH);
  return `${STAGED_PREFIX}${Date.now()}-${randomBytes(8).toString('hex')}-${encodedKey}`;
}

/** A key of more than about 200 characters comes back cut short. */
export function parseStagedName(name: string): UnfinishedUpload | undefined {
  const [, startedAt, encodedKey] = STAGED_NAME.exec(name) ?? [];
  return startedAt ? { key: unescape(encodedKey), id: name, startedAt: Number(startedAt) } : undefined;
}

/**
 * A file that gets its name only once all of it is on disk. Until then it lies in the bucket's root, where Tempo
 * looks only at folders, so that a crash leaves nothing inside a tenant or a block.
 */
export class StagedFile implements Upload {
  private readonly path: string;
  private readonly stagedPath: string;
  private handle?: Promise<FileHandle>;
  private ended = false;
  private unsyncedBytes = 0;
  /** The system reports a failed write to one sync only, so none may go unheard. */
  private syncing = Promise.resolve();

  constructor(
    private readonly root: FolderRoot,
    private readonly key: string,
  ) {
    this.path = root.pathOf(key);
    this.stagedPath = root.pathOf(stagedName(key));
  }

  async write(bytes: Uint8Array): Promise<void> {
    await this.needingSpace(async () => {
      const file = await this.open();
      for (let written = 0; written < bytes.length;) written += (await file.write(bytes, written)).bytesWritten;
      this.unsyncedBytes += bytes.length;
      if (this.unsyncedBytes < BYTES_BETWEEN_SYNCS) return;
      await this.syncing;
      this.syncing = inBackground(file.datasync());
      this.unsyncedBytes = 0;
    });
  }

  async finish(): Promise<void> {
    await this.finishUnless(undefined);
  }

  /** Resolves to the file's version. */
  async finishUnless(aborted: AbortSignal | undefined): Promise<string> {
    const stats = await this.needingSpace(() => this.flush());
    aborted?.throwIfAborted();
    await this.needingSpace(() => this.place(rename));
    return versionOf(stats);
  }

  /** A hard link fails if its name is taken, and shows the whole content at once. `abort` drops the staged name. */
  async finishIfAbsent(): Promise<boolean> {
    await this.needingSpace(() => this.flush());
    try {
      await this.needingSpace(() => this.place(link));
      return true;
    } catch (error) {
      if (hasCode(error, 'EEXIST') && (error as NodeJS.ErrnoException).syscall === 'link') return false;
      throw error;
    }
  }

  async abort(): Promise<void> {
    this.ended = true;
    const file = await this.handle?.catch(() => undefined);
    if (!file) return;
    // On a network file system, closing is where a write that did not fit is reported.
    await file.close().catch(() => {});
    await unlessMissing(unlink(this.stagedPath));
  }

  private async needingSpace<T>(step: () => Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      throw isOutOfSpace(error) ? new StoreFullError(this.root.path, messageOf(error)) : error;
    }
  }

  private async open(): Promise<FileHandle> {
    if (this.ended) throw new Error(`the upload of ${this.path} has ended`);
    this.handle ??= open(this.stagedPath, 'wx').catch((error: unknown) => {
      this.root.require();
      throw error;
    });
    return this.handle;
  }

  private async flush(): Promise<Stats> {
    const file = await this.open();
    this.ended = true;
    await this.syncing;
    await file.sync();
    const stats = await file.stat();
    await file.close();
    if (stats.nlink === 0) throw new Error(`the upload of ${this.path} was aborted`);
    return stats;
  }

  private async place(move: (from: string, to: string) => Promise<void>): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.root.makeWayTo(this.key);
        await move(this.stagedPath, this.path);
        break;
      } catch (error) {
        const cause = unfitFileSystem(error, this.path);
        if (cause) throw new Error(cause, { cause: error });
        // A delete elsewhere may remove the folder while it is still empty.
        if (!hasCode(error, 'ENOENT') || attempt === PLACING_ATTEMPTS) throw error;
      }
    }
    await unlessMissing(syncFolder(dirname(this.path)));
  }
}
