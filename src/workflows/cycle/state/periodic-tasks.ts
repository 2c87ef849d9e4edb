import type { Sweep, SweepChore } from './listing-pass.js';

/** What the cycle does at intervals. Each is under way at most once. */
export type Chore = SweepChore | 'roll call' | 'job check';

export interface ChoreTimes {
  nextLookAt: number;
  nextCountAt: number;
  nextMeasureAt?: number;
}

/** When the chores are due, which the next run is told, and what this run has begun and must see through. */
export class Chores {
  readonly due: ChoreTimes;
  /** Oldest first. */
  sweeps: Sweep[] = [];
  /** Set between the two steps of a roll call. */
  workersToAsk?: string[];
  /** The jobs whose workflow Temporal has yet to create. */
  readonly startingJobs = new Set<string>();
  /** Without these, a tenant that is slow to list might never get a plan. Plans begun later are dropped: they only read. */
  readonly awaitedPlans = new Set<string>();
  private readonly underWay = new Set<Chore>();

  constructor({ nextLookAt = 0, nextCountAt = 0, nextMeasureAt }: Partial<ChoreTimes> = {}) {
    this.due = { nextLookAt, nextCountAt, nextMeasureAt };
  }

  get holdUpRun(): boolean {
    return this.underWay.size > 0 || this.awaitedPlans.size > 0;
  }

  isUnderWay(chore: Chore): boolean {
    return this.underWay.has(chore);
  }

  begun(chore: Chore): void {
    this.underWay.add(chore);
  }

  ended(chore: Chore): void {
    this.underWay.delete(chore);
    this.sweeps = this.sweeps.filter((sweep) => sweep.chore !== chore);
  }

  timeMeasurement(at: number | undefined): void {
    this.due.nextMeasureAt = at;
  }
}
