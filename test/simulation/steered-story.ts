import { HOUR, MINUTE } from '../helpers/rigs/test-bucket.js';
import { Seeded } from '../helpers/seeded.js';
import { randomFaults } from './faults.js';
import { CALM } from './settings.js';
import { World } from './world.js';

const TURNS = [2, 2, 3, 3, 4, 5, 6, 12];
const PAUSES = [0, 100, 300, 1200, 5000, 3 * MINUTE, 11 * MINUTE, 62 * MINUTE, 62 * MINUTE, 125 * MINUTE];

/** An operator redacts and restores at random, beside the cycle and under its faults. */
export function playSteeredSeed(seed: number, trace?: string[]) {
  const random = new Seeded(seed);
  const world = new World(
    seed,
    {
      ...CALM,
      retentionHours: random.pick([2, 2, 30]),
      graceMinutes: random.pick([10, 60]),
      pageSize: random.pick([2, 9, 1000, 1000, 1000, 1000]),
      skews: [0, random.pick([0, MINUTE, -40 * MINUTE])],
    },
    trace,
  );
  return world.play(steeredStory);
}

async function steeredStory(world: World) {
  const { random, scheduler, cluster, data } = world;
  for (let blocks = 2 + random.below(2); blocks > 0; blocks--) await world.ingest();
  if (random.chance(0.5)) await scheduler.sleep(125 * MINUTE);
  cluster.faults = randomFaults(random);

  for (let turns = random.pick(TURNS); turns > 0; turns--) {
    world.inBackground(world.poll({ asRival: random.chance(0.3) }));
    if (random.chance(0.2)) await world.ingest();
    if (random.chance(0.3)) world.inBackground(world.redact([random.below(data.spanTimes.length)]));
    const retired = world.promises.retiredBlocks();
    if (retired.length > 0 && random.chance(0.6)) {
      world.inBackground(world.restore(random.pick(retired), random.pick([HOUR, 70 * HOUR])));
    }
    await scheduler.sleep(random.pick(PAUSES));
    if (random.chance(0.05)) world.loseWorkflows();
    if (random.chance(0.05)) cluster.loseMemory();
  }
}
