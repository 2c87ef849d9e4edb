import type { StoredObject } from '../../src/storage/object-store.js';
import { type Interceptor, MemoryStore } from '../helpers/rigs/memory-store.js';

type Options = NonNullable<ConstructorParameters<typeof MemoryStore>[0]>;

class SortedObjects extends Map<string, StoredObject> {
  readonly sortedKeys: string[] = [];

  override set(key: string, object: StoredObject) {
    if (!this.has(key)) this.sortedKeys.splice(this.placeOf(key), 0, key);
    return super.set(key, object);
  }

  override delete(key: string) {
    if (this.has(key)) this.sortedKeys.splice(this.placeOf(key), 1);
    return super.delete(key);
  }

  /** Of the first key that is not below this one. */
  placeOf(key: string) {
    let [low, high] = [0, this.sortedKeys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.sortedKeys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** A `MemoryStore` whose listings and reads, which are most of the simulation's requests, cost less. */
export class SortedStore extends MemoryStore {
  constructor(
    private readonly shape: Options,
    private readonly sorted = new SortedObjects(),
    uploads?: MemoryStore['uploads'],
  ) {
    super(shape, sorted, uploads);
  }

  override through(intercept: Interceptor) {
    const { now, pageSize } = this.shape;
    return new SortedStore({ now, pageSize, intercept }, this.sorted, this.uploads);
  }

  /** Nothing in Tamp changes the bytes that it reads, so they need no copy. */
  override get(key: string, maxBytes = Infinity) {
    const { intercept } = this.shape;
    if (!intercept || (this.sorted.get(key)?.bytes.length ?? 0) > maxBytes) return super.get(key, maxBytes);
    return intercept({ operation: 'get', key }, () => this.sorted.get(key));
  }

  override keys(prefix = '') {
    return this.sorted.sortedKeys.slice(this.sorted.placeOf(prefix), this.sorted.placeOf(`${prefix}\x7f`));
  }
}
