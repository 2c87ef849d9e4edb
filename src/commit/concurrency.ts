import { mapAll } from '../support/concurrency.js';

/** The requests that one job has in flight. */
const JOB_CONCURRENCY = 10;

export function inParallel<T, R>(items: Iterable<T>, step: (item: T) => Promise<R>): Promise<R[]> {
  return mapAll(items, JOB_CONCURRENCY, step);
}

export async function holdsForAll<T>(items: T[], test: (item: T) => Promise<boolean>): Promise<boolean> {
  return (await inParallel(items, test)).every(Boolean);
}
