interface Waiter {
  since: number;
  resolve(): void;
  reject(reason: Error): void;
}

/** Runs a few steps at once. Of those that wait, the one with the earliest time goes next. */
export class OldestFirst {
  private readonly waiting: Waiter[] = [];
  private closedBy?: Error;

  constructor(private freeSlots: number) {}

  async run<Result>(since: number, step: () => Promise<Result>): Promise<Result> {
    if (this.closedBy) throw this.closedBy;
    if (this.freeSlots > 0) this.freeSlots--;
    else await new Promise<void>((resolve, reject) => this.waiting.push({ since, resolve, reject }));
    try {
      return await step();
    } finally {
      const next = this.waiting.sort((a, b) => a.since - b.since).shift();
      if (next) next.resolve();
      else this.freeSlots++;
    }
  }

  /** Steps that have begun go on. All others fail with `reason`. */
  close(reason: Error): void {
    this.closedBy = reason;
    for (const waiter of this.waiting.splice(0)) waiter.reject(reason);
  }
}
