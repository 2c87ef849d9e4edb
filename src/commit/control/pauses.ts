import { listAll, type ObjectStore } from '../../storage/object-store.js';
import { encodeJson } from '../json.js';
import { parsePauseFile, PAUSE_PREFIX, pauseKey, type PauseName } from '../layout.js';

export const PAUSABLE = ['compaction', 'retention'] as const;
export type Pausable = (typeof PAUSABLE)[number];

/** A pause, or the state of a purge. It is kept in the bucket, and so outlives any process and Temporal's database. */
export interface Pause extends PauseName {
  /** By the store's clock, in Unix milliseconds. */
  since: number;
}

/** For each kind of work that is stopped, why. */
export type Paused = Partial<Record<Pausable, string>>;

export async function listPauses(store: ObjectStore): Promise<Pause[]> {
  const objects = (await listAll(store, PAUSE_PREFIX)).sort((a, b) => (a.key < b.key ? -1 : 1));
  return objects.flatMap(({ key, modifiedAt }) => {
    const name = parsePauseFile(key);
    return name ? { ...name, since: modifiedAt } : [];
  });
}

/** One that is set already keeps its time. */
export async function setPause(store: ObjectStore, name: PauseName): Promise<void> {
  await store.putIfAbsent(pauseKey(name), encodeJson({ version: 1, ...name }));
}

export async function clearPause(store: ObjectStore, name: PauseName): Promise<void> {
  await store.delete([pauseKey(name)]);
}

export function findPause<T extends PauseName>(pauses: T[], { kind, tenant }: PauseName): T | undefined {
  return pauses.find((each) => each.kind === kind && each.tenant === tenant);
}

export function pausedFor(pauses: Pause[], tenant: string): Paused {
  const purge = findPause(pauses, { kind: 'purging', tenant });
  const paused: Paused = {};
  for (const work of PAUSABLE) {
    const kind = `pause-${work}` as const;
    const cause = purge ?? findPause(pauses, { kind, tenant }) ?? findPause(pauses, { kind });
    if (cause) paused[work] = describePause(cause);
  }
  return paused;
}

export function describePause({ kind, tenant, since }: Pause): string {
  const time = `${new Date(since).toISOString().slice(0, 19)}Z`;
  if (kind === 'purging') return `a purge of ${tenant} began at ${time}, and has not ended`;
  if (kind === 'purged') return `${tenant} was purged at ${time}`;
  return `${kind.slice('pause-'.length)} has been paused for ${tenant ?? 'all tenants'} since ${time}`;
}
