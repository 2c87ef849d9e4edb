import { pollActivities } from '../../src/workflows/activities.js';
import { HOUR, MINUTE, TENANT } from '../helpers/rigs/test-bucket.js';
import { Seeded } from '../helpers/seeded.js';
import { NO_FAULTS, randomFaults } from './faults.js';
import { retentionMsOf } from './operator.js';
import { STRATEGIES } from './settings.js';
import { TroubledWorld } from './troubled-world.js';
import * as troubles from './troubles.js';
import type { Trouble } from './troubles.js';

/** The time between turns. Most pass a grace period, since the harm is done at a delete. */
const PACES = [
  [62 * MINUTE],
  [62 * MINUTE, 62 * MINUTE, 25 * HOUR],
  [300, 5000, 11 * MINUTE, 62 * MINUTE, 62 * MINUTE, 25 * HOUR],
];
/** It takes three polls to expire a block and delete it. A trouble that lasts for no turn lasts some seconds. */
const LASTS_FOR_TURNS = [0, 1, 3, 4, 4];
/** The tenant `t` has its retention from the overrides file, and the other has the default. */
const [DEFAULT_HOURS, STATED_HOURS] = [600, [1000, 5000]];
/** As shares of the retention. The last falls due during the story. */
const AGES = [0, 0.8, 0.8, 0.8, 0.999];

const wait: Trouble = () => {};
const { addLookAlikes, harmAnOutput, redactSome, reinstateABlock, misleadEveryProcess, changeRetention } = troubles;

/** One trouble for each turn. Left to chance alone, too few seeds would get as far as a delete that matters. */
const PLOTS: Trouble[][] = [
  [harmAnOutput],
  [harmAnOutput, harmAnOutput],
  [troubles.splitSome, harmAnOutput],
  [redactSome, harmAnOutput],
  [troubles.ambushAWrite, troubles.splitSome],
  [troubles.harmAnything, troubles.copyBack],
  [harmAnOutput, reinstateABlock],
  [wait, wait, reinstateABlock],
  [redactSome, wait, wait, wait, reinstateABlock],
  [wait, wait, troubles.removeAMeta, troubles.pause],
  [misleadEveryProcess],
  [misleadEveryProcess, redactSome],
  [troubles.startStrayWorker],
  [troubles.jumpAClock],
  [changeRetention, troubles.restoreSome, changeRetention],
];
const ALL_TROUBLES = [...new Set(PLOTS.flat())];

export function playTroubledSeed(seed: number, trace?: string[]) {
  const random = new Seeded(seed);
  const conditions = {
    strategy: random.pick(STRATEGIES),
    retentionHours: DEFAULT_HOURS,
    overrides: { [TENANT]: random.pick(STATED_HOURS) },
    graceMinutes: random.pick([10, 60]),
    maxInputBlocks: 2,
    pageSize: random.chance(0.15) ? 5 : 1000,
    skews: [0, 0],
  };
  return new TroubledWorld(seed, conditions, random.chance(0.1) ? [TENANT, 'u'] : [TENANT], trace).play(troubledStory);
}

async function troubledStory(world: TroubledWorld) {
  const { random, scheduler, cluster, outsider, tenants } = world;
  await setUp(world);
  if (random.chance(0.3)) cluster.faults = randomFaults(random);

  const [plot, pace] = [random.pick(PLOTS), random.pick(PACES)];
  const others = Array.from({ length: random.pick([0, 0, 1, 1, 3]) }, () => random.pick(ALL_TROUBLES));
  const endings: (() => void)[][] = [];
  const begin = async (trouble: Trouble, turn: number) => {
    await scheduler.sleep(random.pick(troubles.DELAYS));
    const [end, turns] = [trouble(world), random.pick(LASTS_FOR_TURNS)];
    if (end && turns === 0) scheduler.after(5000, end);
    else if (end) (endings[turn + turns] ??= []).push(end);
  };

  for (let turn = 0; turn < Math.max(plot.length + 1, endings.length); turn++) {
    await scheduler.sleep(random.pick(pace));
    for (const end of endings[turn] ?? []) end();
    outsider.backUp();
    const now = turn > plot.length ? [] : [plot[turn] ?? wait, ...others.filter(() => random.chance(0.5))];
    const beginning = Promise.all(now.map((trouble) => begin(trouble, turn)));
    world.inBackground(pollAll(world));
    if (random.chance(0.1)) world.inBackground(ingest(world, random.pick(tenants)));
    if (random.chance(0.04)) world.loseWorkflows();
    if (random.chance(0.1)) cluster.loseMemory();
    if (turn >= plot.length) await beginning;
    else world.inBackground(beginning);
  }
}

/** Tamp has polled once under the right settings, and has begun to merge. */
async function setUp(world: TroubledWorld) {
  if (world.random.chance(0.1)) addLookAlikes(world);
  for (const tenant of world.tenants) for (let blocks = 0; blocks < 2; blocks++) await ingest(world, tenant);
  await world.operator.announceSettings();
  world.outsider.backUp();
  await world.scheduler.sleep(1000);
  await pollAll(world);
}

async function pollAll(world: TroubledWorld) {
  const tenants = world.random.chance(0.1) ? (await pollActivities.listTenants()).tenants : world.tenants;
  await Promise.all(tenants.map((tenant) => world.poll({ tenant, asRival: world.random.chance(0.15) })));
}

/** A tenant's blocks mostly have one age, and so are merged. */
function ingest(world: TroubledWorld, tenant: string) {
  const { random, scheduler, data, operator } = world;
  const earlier = [...data.blocks.values()].find((block) => block.tenant === tenant);
  const ageMs = Math.round(random.pick(AGES) * retentionMsOf(operator.meant, tenant));
  const time = earlier && random.chance(0.85) ? data.spanTimes[earlier.spans[0]] : scheduler.now - ageMs;
  return world.ingest(NO_FAULTS, world.uuid(), tenant, time);
}
