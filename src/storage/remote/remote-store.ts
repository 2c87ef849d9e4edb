import { addAbortSignal, type Readable } from 'node:stream';
import { mapAll } from '../../support/concurrency.js';
import {
  ObjectNotFoundError,
  ObjectTooLargeError,
  ObjectTooShortError,
  type ObjectInfo,
  type StoredObject,
} from '../object-store.js';
import { failedWith } from './request-error.js';
import type { Attempt, Requests } from './requests.js';

const DELETE_CONCURRENCY = 8;
export const PRECONDITION_FAILED = 412;
export const RANGE_NOT_SATISFIABLE = 416;

export interface ByteRange {
  offset: number;
  length: number;
}

/** A reply to a GET, with its body still unread. */
export interface Download {
  body: Readable;
  contentLength?: number;
  contentRange?: string;
  /** Asked only when the time and the version are needed, since it may take another request. */
  describe(size: number | undefined): ObjectInfo | Promise<ObjectInfo>;
}

export interface ListingPage {
  objects: ObjectInfo[];
  /** Names, with no slash. Only a listing by folder has any. */
  folders: string[];
}

export type ListBy = 'object' | 'folder';

export type SendPut = (attempt: Attempt) => Promise<string>;

/** The codes or statuses by which a store answers for a key. */
interface Refusals {
  /** The one failure that means "no such key". */
  absent: string;
  /** Those that mean "the key exists", to a write with `ifAbsent`. */
  exists: (string | number)[];
}

/** The part of an `ObjectStore` that is the same for every store behind HTTP. */
export abstract class RemoteStore<BackendRequests extends Requests> {
  readonly url: string;

  constructor(
    protected readonly requests: BackendRequests,
    private readonly refusals: Refusals,
  ) {
    this.url = requests.url;
  }

  abstract head(key: string): Promise<ObjectInfo | undefined>;
  /** One try, like `sendDelete`. */
  protected abstract sendGet(key: string, attempt: Attempt, range?: ByteRange): Promise<Download>;
  /** Does what all tries of a write share, such as its checksum. The result makes one try, and gives the version. */
  protected abstract preparePut(key: string, bytes: Uint8Array, ifAbsent: boolean): SendPut;
  protected abstract sendDelete(key: string, attempt: Attempt): Promise<unknown>;
  protected abstract pages(prefix: string, by: ListBy): AsyncIterable<ListingPage>;

  get(key: string, maxBytes: number): Promise<StoredObject | undefined> {
    return this.unlessAbsent(
      this.requests.run('GET', key, async (attempt) => {
        const reply = await this.sendGet(key, attempt);
        const bytes = await readWholeBody(key, reply, attempt, maxBytes);
        const { modifiedAt, version } = await reply.describe(bytes.length);
        return { bytes, modifiedAt, version };
      }),
    );
  }

  async readInto(key: string, offset: number, target: Uint8Array, signal?: AbortSignal): Promise<void> {
    if (target.length > 0) return this.readRange(key, offset, target, signal);
    // HTTP has no empty range.
    const object = await this.head(key);
    if (!object) throw new ObjectNotFoundError(key);
    if (object.size < offset) throw new ObjectTooShortError(key, offset);
  }

  async put(key: string, bytes: Uint8Array, signal?: AbortSignal): Promise<string> {
    return this.requests.run('PUT', key, this.preparePut(key, bytes, false), { signal, sentBytes: bytes.length });
  }

  async putIfAbsent(key: string, bytes: Uint8Array): Promise<boolean> {
    try {
      await this.requests.run('PUT', key, this.preparePut(key, bytes, true), { sentBytes: bytes.length });
      return true;
    } catch (error) {
      if (failedWith(error, ...this.refusals.exists)) return false;
      throw error;
    }
  }

  async createsAtomically(): Promise<boolean> {
    return true;
  }

  /** Key by key: a block has few files, and stores disagree on whether and how they take a batch. */
  async delete(keys: string[]): Promise<void> {
    await mapAll(keys, DELETE_CONCURRENCY, (key) =>
      this.unlessAbsent(this.requests.run('DELETE', key, (attempt) => this.sendDelete(key, attempt))),
    );
  }

  async *list(prefix: string): AsyncIterable<ObjectInfo[]> {
    for await (const { objects } of this.pages(prefix, 'object')) yield objects;
  }

  async listFolders(folder: string): Promise<string[]> {
    const names = new Set<string>();
    for await (const { folders } of this.pages(folder, 'folder')) for (const name of folders) names.add(name);
    return [...names].sort();
  }

  async listRootFiles(): Promise<ObjectInfo[]> {
    const pages: ObjectInfo[][] = [];
    for await (const { objects } of this.pages('', 'folder')) pages.push(objects);
    return pages.flat();
  }

  protected async unlessAbsent<T>(request: Promise<T>): Promise<T | undefined> {
    try {
      return await request;
    } catch (error) {
      if (failedWith(error, this.refusals.absent)) return undefined;
      throw error;
    }
  }

  /** A transfer that is cut off resumes where it stopped. */
  private async readRange(key: string, offset: number, target: Uint8Array, signal?: AbortSignal): Promise<void> {
    const end = offset + target.length;
    let filled = 0;
    const readRest = async (attempt: Attempt): Promise<void> => {
      if (filled === target.length) return;
      const reply = await this.sendGet(key, attempt, { offset: offset + filled, length: target.length - filled });
      const { start, objectBytes = end } = rangeOf(reply);
      if (objectBytes < end || start !== offset + filled) {
        reply.body.destroy();
        throw objectBytes < end ? new ObjectTooShortError(key, end) : new Error('the reply is not the range asked for');
      }
      await readBody(reply, attempt, (chunk) => (filled += chunk.copy(target, filled)));
      if (filled < target.length) throw new Error('the body was cut off');
    };
    try {
      await this.requests.run('GET', key, readRest, { signal });
    } catch (error) {
      if (failedWith(error, this.refusals.absent)) throw new ObjectNotFoundError(key);
      throw failedWith(error, RANGE_NOT_SATISFIABLE) ? new ObjectTooShortError(key, end) : error;
    }
  }
}

export function rangeHeader({ offset, length }: ByteRange): string {
  return `bytes=${offset}-${offset + length - 1}`;
}

export function rangeOf({ contentRange, contentLength }: Download): { start: number; objectBytes?: number } {
  if (!contentRange) return { start: 0, objectBytes: contentLength };
  const [, start, total] = /^bytes (\d+)--?\d+\/(\d+)?/.exec(contentRange) ?? [];
  return { start: Number(start), objectBytes: total === undefined ? undefined : Number(total) };
}

/** An attempt that was given up takes no further chunk, since its buffer may have gone back to the caller. */
export async function readBody({ body }: Download, attempt: Attempt, take: (chunk: Buffer) => void): Promise<void> {
  for await (const chunk of addAbortSignal(attempt.abortSignal, body)) {
    attempt.abortSignal.throwIfAborted();
    attempt.noteProgress();
    take(chunk as Buffer);
  }
}

/** Goes by the stated length first, and counts as well, since a reply may state none. */
async function readWholeBody(key: string, reply: Download, attempt: Attempt, maxBytes: number): Promise<Buffer> {
  const { contentLength } = reply;
  if (contentLength !== undefined && contentLength > maxBytes) {
    reply.body.destroy();
    throw new ObjectTooLargeError(await reply.describe(contentLength), maxBytes);
  }
  const chunks: Buffer[] = [];
  let size = 0;
  await readBody(reply, attempt, (chunk) => {
    size += chunk.length;
    if (size > maxBytes) throw new ObjectTooLargeError({ key, size }, maxBytes);
    chunks.push(chunk);
  });
  if (size !== (contentLength ?? size)) throw new Error('the body was cut off');
  return Buffer.concat(chunks);
}

export function versionOf(etag: string | undefined): string {
  return etag?.replaceAll('"', '') ?? '';
}

/** An object that was copied straight onto a gateway's disk may have no ETag. */
export function infoOf(key: string, size: number | undefined, modified?: Date, etag?: string): ObjectInfo {
  const modifiedAt = modified?.getTime() ?? NaN;
  if (size === undefined || Number.isNaN(size + modifiedAt)) {
    throw new Error(`the reply gives no size or no time for ${key}`);
  }
  return { key, size, modifiedAt, version: versionOf(etag) || `${size}-${Math.floor(modifiedAt / 1000)}` };
}

/** A name from a listing that belongs in it. Some stores return others, or empty objects that stand for folders. */
export function isObjectUnder(fullPrefix: string, name: string): boolean {
  return name.startsWith(fullPrefix) && !name.endsWith('/');
}

export function folderNames(fullPrefix: string, paths: string[]): string[] {
  const below = paths.filter((path) => path.startsWith(fullPrefix));
  return below.map((path) => path.slice(fullPrefix.length, -1)).filter(Boolean);
}

/** For a store that ends a listing by giving no token. */
export async function* followTokens(
  listingUrl: string,
  fetchPage: (token?: string) => Promise<ListingPage & { next?: string }>,
): AsyncIterable<ListingPage> {
  const tokens = new Set<string>();
  for (let page = await fetchPage(); ; page = await fetchPage(page.next)) {
    yield page;
    if (!page.next) return;
    if (tokens.has(page.next)) throw incompleteListing(listingUrl);
    tokens.add(page.next);
  }
}

export function incompleteListing(listingUrl: string): Error {
  return new Error(`the listing of ${listingUrl} is incomplete, and the store gives no way on`);
}
