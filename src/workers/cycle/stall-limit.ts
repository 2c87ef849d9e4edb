// What makes `tamp run --once` end when its work never will.

import { tsToMs } from '@temporalio/common/lib/time.js';
import pMap from 'p-map';
import { formatDuration } from '../../config/units.js';
import { messageOf } from '../../support/errors.js';
import { workflowIdOf } from '../../workflows/names.js';
import { repeat } from '../repeat.js';
import type { Service } from '../service.js';
import { describeRun, type Execution, firstRunOf, isRunning } from '../temporal/executions.js';
import { readWork } from './cycle-view.js';

const LOOK_EVERY_MS = 10_000;
const MAX_ABSENCE_MS = 2 * 60_000;
/** Longer than a merge may stand still before it counts as a failed attempt. */
const MAX_STANDSTILL_MS = 15 * 60_000;
/** Shorter steps, such as a routine poll, also run in a cycle that gets nowhere. */
const LONG_STEP_MS = 60_000;
const MAX_NEW_CYCLES = 3;
const MAX_JOBS_LOOKED_AT = 20;

export type Observation =
  | { failure: string }
  | {
      /** The id of the cycle's first run. Absent while there is none, or this run does not wait for it yet. */
      cycle?: string;
      /** Changes whenever work goes on. Absent if the cycle did not answer. */
      progress?: string;
    };

export class StallLimit {
  private readonly cycles = new Set<string>();
  private progress?: string;
  private reachedAt: number;
  private progressedAt: number;

  constructor(now: number) {
    this.reachedAt = this.progressedAt = now;
  }

  /** The reason to give up, if there is one by now. */
  note(seen: Observation, now: number): string | undefined {
    if ('failure' in seen) {
      if (now - this.reachedAt < MAX_ABSENCE_MS) return undefined;
      return `Temporal has not answered for ${formatDuration(MAX_ABSENCE_MS)} (${seen.failure})`;
    }
    this.reachedAt = now;
    if (seen.cycle) this.cycles.add(seen.cycle);
    if (this.cycles.size > MAX_NEW_CYCLES) return `the cycle had to be started again ${MAX_NEW_CYCLES} times`;
    if (seen.progress !== undefined && seen.progress !== this.progress) {
      [this.progress, this.progressedAt] = [seen.progress, now];
    }
    if (now - this.progressedAt < MAX_STANDSTILL_MS) return undefined;
    return `the cycle has made no progress for ${formatDuration(MAX_STANDSTILL_MS)}`;
  }
}

/** `onGiveUp` is called once, and `use` should then end. */
export async function withStallLimit<Result>(
  service: Service,
  onGiveUp: (error: Error) => void,
  use: () => Promise<Result>,
): Promise<Result> {
  const patience = new StallLimit(performance.now());
  let reason: string | undefined;
  const looking = repeat(LOOK_EVERY_MS, 'Could not follow the run', async (stopped) => {
    if (reason) return;
    const seen = await service.temporal.client
      .withAbortSignal(stopped, () => observe(service))
      .catch((error: unknown) => ({ failure: messageOf(error) }));
    reason = stopped.aborted ? undefined : patience.note(seen, performance.now());
    if (reason) onGiveUp(new Error(`Gave up, because ${reason}. Nothing is lost: the next run takes up the work.`));
  });
  try {
    return await use();
  } finally {
    await looking.stop();
  }
}

/** A long step that sends heartbeats counts as progress, since each has a time limit of its own. */
async function observe({ temporal, cycle, hasWorker }: Service): Promise<Observation> {
  const { latest } = await cycle.find();
  // The block-builder goes first, and its workflows end by themselves.
  if (!hasWorker()) return { progress: `building at ${Date.now()}` };
  if (!latest || !isRunning(latest)) return {};
  const work = await readWork({ ...temporal, cycleId: latest.workflowId }).catch(() => undefined);
  if (!work) return { cycle: firstRunOf(latest) };

  const ids = work.running.map(workflowIdOf);
  const describe = (workflowId: string): Promise<Execution | undefined> => describeRun(temporal.client, { workflowId });
  const jobs = await pMap(ids.slice(0, MAX_JOBS_LOOKED_AT), describe, { concurrency: 4 });
  const heartbeats = (ids.length > 0 ? jobs : [latest])
    .flatMap((each) => each?.raw.pendingActivities ?? [])
    .flatMap(({ lastHeartbeatTime: beat, lastStartedTime: start }) =>
      beat && start && tsToMs(beat) - tsToMs(start) > LONG_STEP_MS ? [tsToMs(beat)] : [],
    );
  return { cycle: firstRunOf(latest), progress: JSON.stringify([ids, heartbeats, work.backlogs]) };
}
