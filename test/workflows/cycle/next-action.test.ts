import { describe, expect, it } from 'vitest';
import { decide } from '../../../src/workflows/cycle/next-action.js';
import { Sweep } from '../../../src/workflows/cycle/state/listing-pass.js';
import { Schedule } from '../../../src/workflows/cycle/state/schedule.js';
import { compactions, cycleOver, DONE, MINUTE, NOW } from './schedule-rig.js';

const NO_BACKLOG = { tenant: 'a', priority: 0, outstandingBlocks: 0, retentionJobs: 0 };

/** With jobs running, and no chore due for a while. */
function busyCycle() {
  const cycle = cycleOver(compactions('a', 9));
  cycle.dispatch();
  Object.assign(cycle.schedule.chores.due, { nextCountAt: NOW + 10_000, nextMeasureAt: NOW + MINUTE });
  return cycle.schedule;
}

function addSweep({ chores }: Schedule, sweep: Sweep) {
  chores.begun(sweep.chore);
  chores.sweeps.push(sweep);
  return sweep;
}

describe('the decision', () => {
  it('takes what is due in a fixed order, and changes nothing', () => {
    const schedule = busyCycle();
    schedule.pacing.lookIntervalMs = 1000;
    schedule.jobEnded('a0', DONE, NOW);
    const later = NOW + 10 * MINUTE;
    const order = (['poll', 'look', 'measure', 'roll call'] as const).map((chore) => {
      const before = structuredClone(schedule);
      const decision = decide(schedule, later, 'open');
      expect(structuredClone(schedule)).toEqual(before);
      schedule.chores.begun(chore);
      return decision.do;
    });
    expect([...order, decide(schedule, later, 'open').do]).toEqual([
      'poll',
      'look',
      'measure',
      'call the roll',
      'start',
    ]);
  });

  it('waits for the earliest deadline, which at rest is the next poll', () => {
    expect(decide(busyCycle(), NOW, 'open')).toEqual({
      do: 'wait',
      deadline: { at: NOW + 10_000, of: 'next roll call' },
    });
    const { schedule } = cycleOver([]);
    expect(decide(schedule, NOW, 'open')).toEqual({ do: 'wait', deadline: { at: NOW + 5 * MINUTE, of: 'next poll' } });
  });

  it('lets the plans and the index of a tenant that never stops changing take turns', () => {
    const schedule = busyCycle();
    const turns = Array.from({ length: 4 }, () => {
      schedule.blocksBuilt(['a']);
      schedule.chores.ended('measure');
      addSweep(schedule, new Sweep('measure', ['a'], 1));
      const decision = decide(schedule, NOW, 'open');
      schedule.listingStarted('a', NOW, decision.do === 'plan' ? 'plan' : 'poll');
      schedule.tenantsPolled(['a'], { backlogs: [NO_BACKLOG], faults: [] });
      return decision.do;
    });
    expect(turns).toEqual(['list batch', 'plan', 'list batch', 'plan']);
  });
});

describe('a run that is ending', () => {
  it('starts jobs while it waits for a listing, unless it is full, and begins no chore', () => {
    const schedule = busyCycle();
    schedule.chores.awaitedPlans.add('slow');
    schedule.jobEnded('a0', DONE, NOW);
    const later = NOW + 10 * MINUTE;
    expect([decide(schedule, later, 'ending').do, decide(schedule, later, 'full').do]).toEqual(['start', 'wait']);
    schedule.chores.awaitedPlans.clear();
    expect(decide(schedule, later, 'ending').do).toBe('continue as new');
  });

  it('waits until Temporal has created its children', () => {
    const schedule = busyCycle();
    schedule.chores.startingJobs.add('a2');
    expect(decide(schedule, NOW, 'ending')).toEqual({ do: 'wait' });
  });

  it('does a batch for each lane of its poll, and hands over exactly the other tenants', () => {
    const tenants = Array.from({ length: 1000 }, (_, n) => `${n}`.padStart(4, '0'));
    const schedule = new Schedule();
    schedule.pollStarted(NOW);
    schedule.listingStarted('0007', NOW, 'plan');
    const sweep = addSweep(schedule, new Sweep('poll', tenants, 1));
    const listed: string[] = [];
    for (let next = decide(schedule, NOW, 'full'); next.do === 'list batch'; next = decide(schedule, NOW, 'full')) {
      listed.push(...next.tenants);
      sweep.batchBegun(next.tenants);
      sweep.batchEnded();
    }
    expect([listed.length, decide(schedule, NOW, 'full').do]).toEqual([400, 'end sweep']);

    schedule.polls.interrupted(sweep.tenants, sweep.left);
    const next = new Schedule(JSON.parse(JSON.stringify(schedule.carry())));
    expect(decide(next, NOW, 'open').do).toBe('poll');
    expect([...listed, ...next.polls.stillDue(tenants)].sort()).toEqual(tenants);
  });
});
