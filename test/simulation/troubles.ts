// What goes wrong in the troubled story. Each of these does nothing if the bucket gives it no chance.

import { HOUR, MINUTE, TENANT } from '../helpers/rigs/test-bucket.js';
import { BLOCK_FILES, type ModelBlock } from './model-data.js';
import { retentionMsOf, withRetention } from './operator.js';
import type { Configuration } from './settings.js';
import type { TroubledWorld } from './troubled-world.js';

export const DELAYS = [0, 40, 200, 1000, 5 * MINUTE];
const JUMPS = [40 * MINUTE, 26 * HOUR, 9000 * HOUR, 9000 * HOUR, -40 * MINUTE, -26 * HOUR];

/** One that lasts gives back the function that ends it. */
export type Trouble = (world: TroubledWorld) => (() => void) | void;

export function addLookAlikes(world: TroubledWorld) {
  const { random } = world;
  const [id, tenant] = [world.uuid(), random.pick(world.tenants)];
  const walMeta = JSON.stringify({ format: 'vParquet4', blockID: id, tenantID: tenant });
  const sets: Record<string, string>[] = [
    { [`exports/${id}/data.parquet`]: 'PAR1' },
    { 'website/index.json.gz': '{"pages":[]}' },
    { [`wal/${id}+${tenant}+vParquet4/meta.json`]: walMeta, [`wal/blocks/${tenant}/${id}/data.parquet`]: 'PAR1' },
    { [`${tenant}/${id}/data.parquet`]: 'PAR1', [`${tenant}/${id}/_SUCCESS`]: '' },
  ];
  for (const [key, text] of Object.entries(random.pick(sets))) world.addForeign(key, text);
}

function pickBlock({ random, data }: TroubledWorld, test: (block: ModelBlock) => boolean) {
  return random.pick([...data.blocks.values()].filter(test)) as ModelBlock | undefined;
}

export function harmAnOutput(world: TroubledWorld) {
  const output = pickBlock(world, (block) => block.origin !== 'tempo' && block.isLive);
  if (output) world.outsider.doHarm(output.folder + world.random.pick(['data.parquet', ...BLOCK_FILES.slice(0, 4)]));
}

/** A job's records, and an output that has no meta yet, last too short a time to be hit by chance. */
export function ambushAWrite(world: TroubledWorld) {
  const { random, scheduler, outsider } = world;
  world.onWrite = ({ operation, key }) => {
    if (operation === 'delete' || !random.chance(/\/index\.|tamp-grace/.test(key) ? 0.02 : 0.2)) return;
    world.onWrite = undefined;
    outsider.backUp();
    scheduler.after(random.pick(DELAYS), () => outsider.doHarm(key));
  };
}

export function harmAnything({ outsider }: TroubledWorld) {
  outsider.doHarm();
}

export function removeAMeta(world: TroubledWorld) {
  const block = pickBlock(world, ({ isLive }) => isLive);
  if (block) world.outsider.remove(`${block.folder}meta.json`);
}

export function copyBack(world: TroubledWorld) {
  world.inBackground(world.outsider.copyBack());
}

export function reinstateABlock(world: TroubledWorld) {
  const block = pickBlock(world, ({ isLive }) => !isLive);
  if (block) world.inBackground(world.outsider.reinstate(block));
}

/** The overrides file is cut, or a unit is mistyped. */
function grossMistake({ random, operator, tenants }: TroubledWorld): Configuration {
  if (random.chance(0.5)) return { ...operator.meant, overrides: {} };
  return withRetention(operator.meant, random.pick(tenants), 0.1);
}

export function misleadEveryProcess(world: TroubledWorld) {
  world.operator.mislead(grossMistake(world));
  return () => world.operator.putRight();
}

/** Even a retention that is a little too short must not count, if the cycle does not share it. */
export function startStrayWorker(world: TroubledWorld) {
  const { random, operator } = world;
  const slightMistake = withRetention(operator.meant, TENANT, (0.7 * retentionMsOf(operator.meant, TENANT)) / HOUR);
  operator.startStrayWorker(random.chance(0.6) ? slightMistake : grossMistake(world));
  return () => operator.putRight();
}

export function changeRetention({ random, operator, tenants }: TroubledWorld) {
  operator.intend(random.pick(tenants), random.pick([2, 700, 5000]));
}

export function jumpAClock(world: TroubledWorld) {
  const { random, cluster } = world;
  const processes = cluster.processes.slice(random.below(2));
  const setSkew = (skewMs: number) => {
    world.note(`THE CLOCK of the last ${processes.length} of the processes is off by ${skewMs / HOUR}h`);
    for (const process of processes) process.skewMs = skewMs;
  };
  setSkew(random.pick(JUMPS));
  return () => setSkew(0);
}

export function pause({ random, operator, tenants }: TroubledWorld) {
  operator.pause(random.pick([undefined, ...tenants]));
  return () => operator.resume();
}

export function redactSome(world: TroubledWorld) {
  const { tenant, spans } = pickBlock(world, (block) => block.origin === 'tempo')!;
  world.inBackground(world.redact([world.random.pick(spans)], tenant));
}

/** Like a planned job, it takes only a block that a poll has served. */
export function splitSome(world: TroubledWorld) {
  const block = pickBlock(world, (each) => each.isLive && world.isIndexed(each));
  if (block) world.inBackground(world.runJob('compact', [block.id], 2));
}

export function restoreSome(world: TroubledWorld) {
  const block = pickBlock(world, ({ marker }) => marker !== undefined);
  if (block) world.inBackground(world.restore(block.id, 70 * HOUR));
}
