import { listAll, type ObjectInfo, type ObjectStore, type OnLink } from './object-store.js';

/**
 * The same store, for many jobs that ask the same at once. They share one request, but never one that began before
 * they asked, so each gets an answer that it could have had alone. Listings are held whole, and bytes must not be changed.
 */
export function withSharedReads(store: ObjectStore): ObjectStore {
  const turns = new Turns();
  const shared: Pick<ObjectStore, 'get' | 'list'> = {
    get: (key, maxBytes) => turns.join(`get ${maxBytes} ${key}`, () => store.get(key, maxBytes)),
    async *list(prefix: string, onLink?: OnLink): AsyncIterable<ObjectInfo[]> {
      if (onLink) yield* store.list(prefix, onLink);
      else yield turns.join(`list ${prefix}`, () => listAll(store, prefix));
    },
  };
  return Object.assign(Object.create(store) as ObjectStore, shared);
}

/** For each name, one request that is under way, and at most one that waits for it to end. */
class Turns {
  private readonly running = new Map<string, Promise<unknown>>();
  private readonly waiting = new Map<string, Promise<unknown>>();

  join<Answer>(name: string, request: () => Promise<Answer>): Promise<Answer> {
    const running = this.running.get(name);
    if (!running && !this.waiting.has(name)) return this.begin(name, request);
    if (!this.waiting.has(name)) {
      const next = (): Promise<Answer> => {
        this.waiting.delete(name);
        return this.begin(name, request);
      };
      this.waiting.set(name, running!.then(next, next));
    }
    return this.waiting.get(name) as Promise<Answer>;
  }

  private begin<Answer>(name: string, request: () => Promise<Answer>): Promise<Answer> {
    const answer = request().finally(() => this.running.delete(name));
    this.running.set(name, answer);
    return answer;
  }
}
