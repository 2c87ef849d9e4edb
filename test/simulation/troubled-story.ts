import { steps } from '../../src/workflows/steps.js';
import { HOUR, MINUTE, TENANT } from '../bucket/test-bucket.js';
import { Seeded } from '../support/seeded.js';
import { NO_FAULTS, randomFaults } from './faults.js';
import { BLOCK_FILES, type ModelBlock } from './model-data.js';
import { retentionMsOf, withRetention } from './operator.js';
import { type Configuration, STRATEGIES } from './settings.js';
import { TroubledWorld } from './troubled-world.js';

const TURNS = [3, 4, 5, 7, 12];
/** Most pass a grace period, since the harm is done at a delete. */
const PAUSES = [300, 5000, 11 * MINUTE, 62 * MINUTE, 62 * MINUTE, 62 * MINUTE, 62 * MINUTE, 25 * HOUR];
const DELAYS = [0, 40, 200, 1000, 5 * MINUTE];
const LASTS = [5000, 11 * MINUTE, 70 * MINUTE, 200 * MINUTE, 30 * HOUR];
const JUMPS = [40 * MINUTE, 26 * HOUR, 9000 * HOUR, -40 * MINUTE, -26 * HOUR];
/** The tenant `t` has its retention from the overrides file, and the other has the default. */
const [DEFAULT_HOURS, STATED_HOURS] = [30, [40, 100, 5000, 5000]];
const AGES_IN_HOURS = [0, 0, 0, 0, 29, 35, 99];

type Trouble = (world: TroubledWorld) => unknown;

/** A seed has a few of these, so that each meets each other one, and none drowns in the rest. */
const TROUBLES: Trouble[] = [
  ({ outsider }) => outsider.doHarm(),
  harmAnOutput,
  harmAnOutput,
  ambushAWrite,
  ({ outsider }) => outsider.copyBack(),
  ({ outsider }) => outsider.copyBack(),
  misleadEveryProcess,
  startStrayWorker,
  changeRetention,
  jumpAClock,
  pause,
  redactSome,
  splitSome,
  restoreSome,
];

export function playTroubledSeed(seed: number, trace?: string[]) {
  const random = new Seeded(seed);
  const conditions = {
    strategy: random.pick(STRATEGIES),
    retentionHours: DEFAULT_HOURS,
    overrides: { [TENANT]: random.pick(STATED_HOURS) },
    graceMinutes: random.pick([10, 60]),
    maxInputBlocks: 2,
    pageSize: random.pick([5, 1000, 1000, 1000]),
    skews: [0, 0],
  };
  return new TroubledWorld(seed, conditions, random.chance(0.15) ? [TENANT, 'u'] : [TENANT], trace).play(troubledStory);
}

async function troubledStory(world: TroubledWorld) {
  const { random, scheduler, cluster, outsider, tenants } = world;
  if (random.chance(0.1)) addLookAlikes(world);
  for (const tenant of [...tenants, ...tenants]) await ingest(world, tenant);
  await world.operator.announceSettings();
  outsider.backUp();
  await scheduler.sleep(1000);
  await pollAll(world);
  if (random.chance(0.4)) cluster.faults = randomFaults(random);

  const troubles = Array.from({ length: 1 + random.below(4) }, () => random.pick(TROUBLES));
  for (let turns = random.pick(TURNS); turns > 0; turns--) {
    await scheduler.sleep(random.pick(PAUSES));
    outsider.backUp();
    for (const trouble of troubles) {
      if (random.chance(0.4)) world.inBackground(scheduler.sleep(random.pick(DELAYS)).then(() => trouble(world)));
    }
    world.inBackground(pollAll(world));
    if (random.chance(0.15)) world.inBackground(ingest(world, random.pick(tenants)));
    if (random.chance(0.04)) world.loseWorkflows();
    if (random.chance(0.1)) cluster.loseMemory();
  }
}

async function pollAll(world: TroubledWorld) {
  const tenants = world.random.chance(0.2) ? (await steps.listTenants()).tenants : world.tenants;
  await Promise.all(tenants.map((tenant) => world.poll({ tenant, asRival: world.random.chance(0.15) })));
}

/** Two blocks in a row mostly have one age, and so are merged. */
function ingest(world: TroubledWorld, tenant: string) {
  const { random, scheduler, data } = world;
  const last = data.spanTimes.at(-1);
  const time = last && random.chance(0.8) ? last : scheduler.now - random.pick(AGES_IN_HOURS) * HOUR;
  return world.ingest(NO_FAULTS, world.uuid(), tenant, time);
}

function addLookAlikes(world: TroubledWorld) {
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

function harmAnOutput(world: TroubledWorld) {
  const output = pickBlock(world, (block) => block.origin !== 'tempo' && block.isLive);
  if (output) world.outsider.doHarm(output.folder + world.random.pick(['data.parquet', ...BLOCK_FILES.slice(0, 4)]));
}

/** A job's records, and an output that has no meta yet, last too short a time to be hit by chance. */
function ambushAWrite(world: TroubledWorld) {
  const { random, scheduler, outsider } = world;
  world.onWrite = ({ operation, key }) => {
    if (operation === 'delete' || !random.chance(/\/index\.|tamp-grace/.test(key) ? 0.02 : 0.2)) return;
    world.onWrite = undefined;
    outsider.backUp();
    scheduler.after(random.pick(DELAYS), () => outsider.doHarm(key));
  };
}

async function forAWhile({ random, scheduler }: TroubledWorld, begin: () => void, end: () => void) {
  begin();
  await scheduler.sleep(random.pick(LASTS));
  end();
}

/** The overrides file is cut, or a unit is mistyped. */
function grossMistake({ random, operator, tenants }: TroubledWorld): Configuration {
  if (random.chance(0.5)) return { ...operator.meant, overrides: {} };
  return withRetention(operator.meant, random.pick(tenants), 0.1);
}

function misleadEveryProcess(world: TroubledWorld) {
  const { operator } = world;
  return forAWhile(
    world,
    () => operator.mislead(grossMistake(world)),
    () => operator.putRight(),
  );
}

/** Even a retention that is a little too short must not count, if the cycle does not share it. */
function startStrayWorker(world: TroubledWorld) {
  const { random, operator } = world;
  const slightMistake = withRetention(operator.meant, TENANT, (0.7 * retentionMsOf(operator.meant, TENANT)) / HOUR);
  const wrong = random.chance(0.5) ? slightMistake : grossMistake(world);
  return forAWhile(
    world,
    () => operator.startStrayWorker(wrong),
    () => operator.putRight(),
  );
}

function changeRetention({ random, operator, tenants }: TroubledWorld) {
  operator.intend(random.pick(tenants), random.pick([2, 40, 5000]));
}

function jumpAClock(world: TroubledWorld) {
  const { random, cluster } = world;
  const processes = cluster.processes.slice(random.below(2));
  const setSkew = (skewMs: number) => {
    world.note(`THE CLOCK of the last ${processes.length} of the processes is off by ${skewMs / HOUR}h`);
    for (const process of processes) process.skewMs = skewMs;
  };
  return forAWhile(
    world,
    () => setSkew(random.pick(JUMPS)),
    () => setSkew(0),
  );
}

function pause(world: TroubledWorld) {
  const { random, operator, tenants } = world;
  return forAWhile(
    world,
    () => operator.pause(random.pick([undefined, ...tenants])),
    () => operator.resume(),
  );
}

function redactSome(world: TroubledWorld) {
  const { tenant, spans } = pickBlock(world, (block) => block.origin === 'tempo')!;
  return world.redact([world.random.pick(spans)], tenant);
}

function splitSome(world: TroubledWorld) {
  const block = pickBlock(world, ({ isLive }) => isLive);
  return block && world.runJob('compact', [block.id], 2);
}

function restoreSome(world: TroubledWorld) {
  const block = pickBlock(world, ({ marker }) => marker !== undefined);
  return block && world.restore(block.id, 70 * HOUR);
}
