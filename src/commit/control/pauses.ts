import { listAll, type ObjectStore } from '../../storage/object-store.js';
import { encodeJson } from '../json.js';
import { parseSwitchFile, SWITCH_PREFIX, switchKey, type SwitchName } from '../steering-layout.js';

export const PAUSABLE = ['compaction', 'retention'] as const;
export type Pausable = (typeof PAUSABLE)[number];

/** A pause, or the state of a purge. It is kept in the bucket, and so outlives any process and Temporal's database. */
export interface Switch extends SwitchName {
  /** By the store's clock, in Unix milliseconds. */
  since: number;
}

/** For each kind of work that is stopped, why. */
export type Paused = Partial<Record<Pausable, string>>;

export async function listSwitches(store: ObjectStore): Promise<Switch[]> {
  const objects = (await listAll(store, SWITCH_PREFIX)).sort((a, b) => (a.key < b.key ? -1 : 1));
  return objects.flatMap(({ key, modifiedAt }) => {
    const name = parseSwitchFile(key);
    return name ? { ...name, since: modifiedAt } : [];
  });
}

/** One that is set already keeps its time. */
export async function setSwitch(store: ObjectStore, name: SwitchName): Promise<void> {
  await store.putIfAbsent(switchKey(name), encodeJson({ version: 1, ...name }));
}

export async function clearSwitch(store: ObjectStore, name: SwitchName): Promise<void> {
  await store.delete([switchKey(name)]);
}

export function findSwitch<T extends SwitchName>(switches: T[], { kind, tenant }: SwitchName): T | undefined {
  return switches.find((each) => each.kind === kind && each.tenant === tenant);
}

export function pausedFor(switches: Switch[], tenant: string): Paused {
  const purge = findSwitch(switches, { kind: 'purging', tenant });
  const paused: Paused = {};
  for (const work of PAUSABLE) {
    const kind = `pause-${work}` as const;
    const cause = purge ?? findSwitch(switches, { kind, tenant }) ?? findSwitch(switches, { kind });
    if (cause) paused[work] = describeSwitch(cause);
  }
  return paused;
}

export function describeSwitch({ kind, tenant, since }: Switch): string {
  const time = `${new Date(since).toISOString().slice(0, 19)}Z`;
  if (kind === 'purging') return `a purge of ${tenant} began at ${time}, and has not ended`;
  if (kind === 'purged') return `${tenant} was purged at ${time}`;
  return `${kind.slice('pause-'.length)} has been paused for ${tenant ?? 'all tenants'} since ${time}`;
}
