import type { ListingPass, PassPurpose } from './listing-pass.js';

/** What the cycle does at intervals. Each is under way at most once. */
export type PeriodicTask = PassPurpose | 'worker check' | 'job check';

export interface TaskTimes {
  nextLookAt: number;
  nextCountAt: number;
  nextMeasureAt?: number;
}

/** When the tasks are due, which the next run is told, and what this run has begun and must see through. */
export class PeriodicTasks {
  readonly due: TaskTimes;
  /** Oldest first. */
  passes: ListingPass[] = [];
  /** Set between the two steps of a worker check. */
  workersToAsk?: string[];
  /** The jobs whose workflow Temporal has yet to create. */
  readonly startingJobs = new Set<string>();
  /** Without these, a tenant that is slow to list might never get a plan. Plans begun later are dropped: they only read. */
  readonly awaitedPlans = new Set<string>();
  private readonly underWay = new Set<PeriodicTask>();

  constructor({ nextLookAt = 0, nextCountAt = 0, nextMeasureAt }: Partial<TaskTimes> = {}) {
    this.due = { nextLookAt, nextCountAt, nextMeasureAt };
  }

  get holdUpRun(): boolean {
    return this.underWay.size > 0 || this.awaitedPlans.size > 0;
  }

  isUnderWay(task: PeriodicTask): boolean {
    return this.underWay.has(task);
  }

  begun(task: PeriodicTask): void {
    this.underWay.add(task);
  }

  ended(task: PeriodicTask): void {
    this.underWay.delete(task);
    this.passes = this.passes.filter((pass) => pass.task !== task);
  }

  timeMeasurement(at: number | undefined): void {
    this.due.nextMeasureAt = at;
  }
}
