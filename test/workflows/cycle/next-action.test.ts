import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { nextAction } from '../../../src/workflows/cycle/next-action.js';
import { ListingPass } from '../../../src/workflows/cycle/state/listing-pass.js';
import { Schedule } from '../../../src/workflows/cycle/state/schedule.js';
import { compactions, cycleOver, DONE, MINUTE, NOW } from './schedule-rig.js';

const NO_BACKLOG = { tenant: 'a', priority: 0, outstandingBlocks: 0, retentionJobs: 0 };

/** With jobs running, and no task due for a while. */
function busyCycle() {
  const cycle = cycleOver(compactions('a', 9));
  cycle.dispatch();
  Object.assign(cycle.schedule.tasks.due, { nextCountAt: NOW + 10_000, nextMeasureAt: NOW + MINUTE });
  return cycle.schedule;
}

function addPass({ tasks }: Schedule, pass: ListingPass) {
  tasks.begun(pass.task);
  tasks.passes.push(pass);
  return pass;
}

describe('the decision', () => {
  it('takes what is due in a fixed order, and changes nothing', () => {
    const schedule = busyCycle();
    schedule.pacing.lookIntervalMs = 1000;
    schedule.jobEnded('a0', DONE, NOW);
    const later = NOW + 10 * MINUTE;
    const order = (['poll', 'new-block check', 'measure', 'worker check'] as const).map((task) => {
      const before = inspect(schedule, { depth: null });
      const decision = nextAction(schedule, later, 'open');
      expect(inspect(schedule, { depth: null })).toEqual(before);
      schedule.tasks.begun(task);
      return decision.do;
    });
    expect([...order, nextAction(schedule, later, 'open').do]).toEqual([
      'poll',
      'new-block check',
      'measure',
      'check workers',
      'start',
    ]);
  });

  it('waits for the earliest deadline, which at rest is the next poll', () => {
    expect(nextAction(busyCycle(), NOW, 'open')).toEqual({
      do: 'wait',
      deadline: { at: NOW + 10_000, of: 'next worker check' },
    });
    const { schedule } = cycleOver([]);
    expect(nextAction(schedule, NOW, 'open')).toEqual({
      do: 'wait',
      deadline: { at: NOW + 5 * MINUTE, of: 'next poll' },
    });
  });

  it('lets the plans and the index of a tenant that never stops changing take turns', () => {
    const schedule = busyCycle();
    const turns = Array.from({ length: 4 }, () => {
      schedule.tenants.blocksBuilt(['a']);
      schedule.tasks.ended('measure');
      addPass(schedule, new ListingPass('measure', ['a'], 1));
      const decision = nextAction(schedule, NOW, 'open');
      schedule.listingStarted('a', NOW, decision.do === 'plan' ? 'plan' : 'poll');
      schedule.tenantsPolled(['a'], { backlogs: [NO_BACKLOG], faults: [] });
      return decision.do;
    });
    expect(turns).toEqual(['list batch', 'plan', 'list batch', 'plan']);
  });
});

describe('a run that is ending', () => {
  it('starts jobs while it waits for a listing, unless it is full, and begins no task', () => {
    const schedule = busyCycle();
    schedule.tasks.awaitedPlans.add('slow');
    schedule.jobEnded('a0', DONE, NOW);
    const later = NOW + 10 * MINUTE;
    expect([nextAction(schedule, later, 'ending').do, nextAction(schedule, later, 'full').do]).toEqual([
      'start',
      'wait',
    ]);
    schedule.tasks.awaitedPlans.clear();
    expect(nextAction(schedule, later, 'ending').do).toBe('continue as new');
  });

  it('waits until Temporal has created its children', () => {
    const schedule = busyCycle();
    schedule.tasks.startingJobs.add('a2');
    expect(nextAction(schedule, NOW, 'ending')).toEqual({ do: 'wait' });
  });

  it('does a batch for each lane of its poll, and hands over exactly the other tenants', () => {
    const tenants = Array.from({ length: 1000 }, (_, n) => `${n}`.padStart(4, '0'));
    const schedule = new Schedule();
    schedule.pollStarted(NOW);
    schedule.listingStarted('0007', NOW, 'plan');
    const pass = addPass(schedule, new ListingPass('poll', tenants, 1));
    const listed: string[] = [];
    for (
      let next = nextAction(schedule, NOW, 'full');
      next.do === 'list batch';
      next = nextAction(schedule, NOW, 'full')
    ) {
      listed.push(...next.tenants);
      pass.batchBegun(next.tenants);
      pass.batchEnded();
    }
    expect([listed.length, nextAction(schedule, NOW, 'full').do]).toEqual([400, 'end pass']);

    schedule.polls.interrupted(pass.tenants, pass.left);
    const next = new Schedule(JSON.parse(JSON.stringify(schedule.carry())));
    expect(nextAction(next, NOW, 'open').do).toBe('poll');
    expect([...listed, ...next.polls.stillDue(tenants)].sort()).toEqual(tenants);
  });
});
