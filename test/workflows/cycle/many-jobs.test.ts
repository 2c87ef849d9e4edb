import { expect, it } from 'vitest';
import { planTenant } from '../../../src/planning/plan.js';
import { tempo } from '../../../src/tempo/database.js';
import { nextStep } from '../../../src/workflows/cycle/dispatch-rules.js';
import { Schedule } from '../../../src/workflows/cycle/state/schedule.js';
import { loadFlags } from '../../helpers/data/settings-files.js';
import { Seeded } from '../../helpers/seeded.js';
import { block, NOW } from '../../planning/helpers.js';
import { cycleOver, DONE } from './schedule-rig.js';

// `npm run bench:scale -- dispatch` makes the same checks on a real server, where they take minutes.
it('hands out 3,000 jobs once each across continue-as-new, while plans come late or are lost', () => {
  const random = new Seeded(6);
  const settings = loadFlags({});
  const sizes = [['large', 2000] as const, ...Array.from({ length: 500 }, (_, n) => [`small-${n}`, 2] as const)];
  const blocksOf = (jobs: number) => Array.from({ length: 4 * jobs }, () => block(random.uuid()));
  const live = new Map(sizes.map(([tenant, jobs]) => [tenant, new Map(blocksOf(jobs).map((b) => [b.blockID, b]))]));
  const planOf = ({ tenant, busy = [] as string[] }) => {
    const blocks = { tenant, live: [...live.get(tenant)!.values()], retired: [], busy: new Set(busy) };
    const { priority, outstandingBlocks, compact } = planTenant(tempo, blocks, settings, NOW);
    return { backlog: { tenant, priority, outstandingBlocks, retentionJobs: 0 }, jobs: compact.slice(0, 200) };
  };

  let { schedule } = cycleOver([], { threads: 64, maxJobsPerTenant: 5000 });
  for (const tenant of live.keys())
    schedule.tenantsPolled([tenant], { backlogs: [planOf({ tenant }).backlog], faults: [] });
  const handedOut: string[] = [];
  const inputSizes: number[] = [];
  let plans: ReturnType<typeof planOf>[] = [];

  while (!schedule.isIdle) {
    const step = nextStep(schedule, NOW);
    if (step.do === 'plan') {
      plans.push(planOf(schedule.listingStarted(step.tenant, NOW, 'plan')));
    } else if (step.do === 'start') {
      handedOut.push(...schedule.jobStarted(step.job, random.uuid()).blocks);
    } else if (random.chance(0.004)) {
      const input = JSON.stringify(schedule.carry());
      inputSizes.push(input.length);
      [schedule, plans] = [new Schedule(JSON.parse(input)), []];
    } else if (plans.length > 0 && (schedule.running.size === 0 || random.chance(0.5))) {
      schedule.tenantPlanned(plans.shift()!);
    } else {
      const job = random.pick([...schedule.running.values()]);
      for (const id of job.blocks) live.get(job.tenant)!.delete(id);
      schedule.jobEnded(job.id, DONE, NOW);
    }
  }
  expect([handedOut.length, new Set(handedOut).size]).toEqual([12_000, 12_000]);
  expect(inputSizes.length).toBeGreaterThan(5);
  expect(Math.max(...inputSizes)).toBeLessThan(256 * 1024);
}, 120_000);
