import type { Census, Fault, JobOutcome } from '../../../activities/types.js';
import type { Job } from '../../../planning/types.js';
import type { MergeCounts } from '../../../tempo/merge/types.js';

const MAX_TALLIES = 10;
const MAX_LISTED_FAULTS = 20;

/** What has happened since one `tamp run` started, on every worker. */
export interface RunTally {
  runID: string;
  /** A poll has found nothing to do, with no job running, and has written the indexes. */
  settled: boolean;
  /** The bucket at the run's first poll, and at its latest. */
  before?: Census;
  after?: Census;
  merged: MergeCounts & { jobs: number; blocksIn: number };
  expiredBlocks: number;
  deletedBlocks: number;
  /** Retired blocks that were brought back. Absent while there are none. */
  revivedBlocks?: number;
  faultCount: number;
  /** The first few. */
  faults: Fault[];
}

/** The tallies of the latest few `tamp run`s. */
export class Tallies {
  constructor(readonly all: RunTally[] = []) {}

  get runIDs(): string[] {
    return this.all.map((tally) => tally.runID);
  }

  get haveUnsettledRun(): boolean {
    return this.all.some((tally) => !tally.settled);
  }

  runStarted(runID: string): void {
    if (this.all.push(newTally(runID)) > MAX_TALLIES) this.all.shift();
  }

  /** There is no census if the tenants could not be listed. */
  pollEnded(runIDs: string[], census: Census | undefined, isSettled: boolean): void {
    for (const tally of this.all.filter(({ runID }) => runIDs.includes(runID))) {
      if (census) [tally.before, tally.after] = [tally.before ?? census, census];
      tally.settled ||= isSettled;
    }
  }

  jobEnded(job: Job, outcome: JobOutcome): void {
    for (const tally of this.all) tallyJob(tally, job, outcome);
  }

  faultFound(fault: Fault): void {
    for (const tally of this.all) tallyFault(tally, fault);
  }
}

export function emptyCensus(): Census {
  return { tenants: 0, disabledTenants: 0, liveBlocks: 0, liveBytes: 0, retiredBlocks: 0 };
}

export function newTally(runID: string): RunTally {
  const traces = { tracesIn: 0, tracesOut: 0 };
  const spans = { spansIn: 0, spansOut: 0, duplicateSpans: 0, droppedSpans: 0 };
  const merged = { jobs: 0, blocksIn: 0, bytesIn: 0, bytesOut: 0, ...traces, ...spans };
  return { runID, settled: false, merged, expiredBlocks: 0, deletedBlocks: 0, faultCount: 0, faults: [] };
}

export function addCounts<Key extends string>(total: Record<Key, number>, more: Record<Key, number>): void {
  for (const key of Object.keys(more) as Key[]) total[key] += more[key];
}

function tallyJob(tally: RunTally, job: Job, outcome: JobOutcome): void {
  if (outcome.status === 'compacted') {
    addCounts(tally.merged, { ...outcome.counts, jobs: 1, blocksIn: job.blocks.length });
  } else if (outcome.status === 'expired') {
    tally.expiredBlocks += outcome.blocks;
  } else if (outcome.status === 'deleted') {
    tally.deletedBlocks += outcome.blocks;
  } else if (outcome.status === 'revived') {
    tally.revivedBlocks = (tally.revivedBlocks ?? 0) + outcome.blocks;
  } else if (outcome.status === 'failed') {
    tallyFault(tally, { tenant: job.tenant, block: outcome.badBlock, message: outcome.message });
  }
}

/** A fault that every poll meets again is counted once, as long as it is among those listed. */
function tallyFault(tally: RunTally, fault: Fault): void {
  if (tally.faults.some(({ tenant, message }) => tenant === fault.tenant && message === fault.message)) return;
  tally.faultCount += 1;
  if (tally.faults.length < MAX_LISTED_FAULTS) tally.faults.push(fault);
}
