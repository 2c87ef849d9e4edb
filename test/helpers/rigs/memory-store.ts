import { createHash } from 'node:crypto';
import {
  ObjectNotFoundError,
  ObjectTooLargeError,
  ObjectTooShortError,
  type ObjectInfo,
  type ObjectStore,
  type StoredObject,
  type UnfinishedUpload,
  type Upload,
} from '../../../src/storage/object-store.js';

export interface StoreCall {
  operation:
    | 'get'
    | 'head'
    | 'readInto'
    | 'put'
    | 'putIfAbsent'
    | 'upload'
    | 'delete'
    | 'list'
    | 'listFolders'
    | 'listUploads'
    | 'abortUpload';
  /** For a listing, the prefix. */
  key: string;
}

/** Stands around one request. It may wait or throw, before or after it calls `perform`. */
export type Interceptor = <T>(call: StoreCall, perform: () => T) => Promise<T>;

interface Options {
  now?: () => number;
  pageSize?: number;
  createsAtomically?: boolean;
  intercept?: Interceptor;
}

let uploadCount = 0;

/** A bucket in memory. As on S3, each page of a listing and each key of a delete takes effect on its own. */
export class MemoryStore implements ObjectStore {
  readonly url = 'memory://';

  constructor(
    private readonly options: Options = {},
    readonly objects = new Map<string, StoredObject>(),
    /** By id. An upload counts from its first write. */
    readonly uploads = new Map<string, UnfinishedUpload>(),
  ) {}

  /** Another client of the same bucket, whose requests pass through `intercept`. */
  through(intercept: Interceptor) {
    return new MemoryStore({ ...this.options, intercept }, this.objects, this.uploads);
  }

  keys(prefix = '') {
    return [...this.objects.keys()].filter((key) => key.startsWith(prefix)).sort();
  }

  get(key: string, maxBytes: number) {
    return this.request('get', key, () => {
      const object = this.objects.get(key);
      if (object && object.bytes.length > maxBytes) throw new ObjectTooLargeError(this.infoOf(key), maxBytes);
      return object && { ...object, bytes: object.bytes.slice() };
    });
  }

  head(key: string) {
    return this.request('head', key, () => (this.objects.has(key) ? this.infoOf(key) : undefined));
  }

  readInto(key: string, offset: number, target: Uint8Array, signal?: AbortSignal) {
    return this.request('readInto', key, () => {
      signal?.throwIfAborted();
      const object = this.objects.get(key);
      if (!object) throw new ObjectNotFoundError(key);
      if (offset + target.length > object.bytes.length) throw new ObjectTooShortError(key, offset + target.length);
      target.set(object.bytes.subarray(offset, offset + target.length));
    });
  }

  put(key: string, bytes: Uint8Array, signal?: AbortSignal) {
    return this.request('put', key, () => {
      signal?.throwIfAborted();
      return this.store(key, bytes);
    });
  }

  async createsAtomically() {
    return this.options.createsAtomically ?? true;
  }

  async putIfAbsent(key: string, bytes: Uint8Array) {
    if (this.options.createsAtomically === false) {
      if (await this.head(key)) return false;
      await this.put(key, bytes);
      return true;
    }
    return this.request('putIfAbsent', key, () => {
      if (this.objects.has(key)) return false;
      this.store(key, bytes);
      return true;
    });
  }

  upload(key: string): Upload {
    const id = String(++uploadCount);
    const parts: Uint8Array[] = [];
    let ended = false;
    const checkOpen = () => {
      if (ended || (parts.length > 0 && !this.uploads.has(id))) throw new Error(`the upload of ${key} has ended`);
    };
    return {
      write: async (bytes) => {
        checkOpen();
        if (parts.length === 0) this.uploads.set(id, { key, id, startedAt: (this.options.now ?? Date.now)() });
        parts.push(new Uint8Array(bytes));
      },
      finish: () =>
        this.request('upload', key, () => {
          checkOpen();
          this.store(key, Buffer.concat(parts));
          this.uploads.delete(id);
          ended = true;
        }),
      abort: async () => {
        ended = true;
        const upload = this.uploads.get(id);
        if (upload) await this.abortUpload(upload);
      },
    };
  }

  listUploads(prefix: string) {
    return this.request('listUploads', prefix, () =>
      [...this.uploads.values()].filter(({ key }) => key.startsWith(prefix)),
    );
  }

  abortUpload({ key, id }: UnfinishedUpload) {
    return this.request('abortUpload', key, () => void this.uploads.delete(id));
  }

  async delete(keys: string[]) {
    for (const key of keys) await this.request('delete', key, () => this.objects.delete(key));
  }

  async *list(prefix: string) {
    const pageSize = this.options.pageSize ?? 1000;
    for (let after = ''; ;) {
      const page = await this.request('list', prefix, () =>
        this.keys(prefix)
          .filter((key) => key > after)
          .slice(0, pageSize)
          .map((key) => this.infoOf(key)),
      );
      yield page;
      if (page.length < pageSize) return;
      after = page[page.length - 1].key;
    }
  }

  listFolders(folder: string) {
    return this.request('listFolders', folder, () => {
      const paths = this.keys(folder).map((key) => key.slice(folder.length).split('/'));
      return [...new Set(paths.filter((path) => path.length > 1).map(([name]) => name))];
    });
  }

  listRootFiles() {
    return this.request('listFolders', '', () =>
      this.keys()
        .filter((key) => !key.includes('/'))
        .map((key) => this.infoOf(key)),
    );
  }

  private async request<T>(operation: StoreCall['operation'], key: string, perform: () => T) {
    return this.options.intercept ? this.options.intercept({ operation, key }, perform) : perform();
  }

  private store(key: string, bytes: Uint8Array) {
    const version = createHash('md5').update(bytes).digest('hex');
    this.objects.set(key, { bytes: new Uint8Array(bytes), modifiedAt: (this.options.now ?? Date.now)(), version });
    return version;
  }

  private infoOf(key: string): ObjectInfo {
    const { bytes, modifiedAt, version } = this.objects.get(key)!;
    return { key, size: bytes.length, modifiedAt, version };
  }
}
