/** Batches spread a pass over the workers, at a few history events for each. */
const MOST_TENANTS_PER_BATCH = 50;
const BATCHES_AT_ONCE = { fewest: 8, most: 100 };

/** A poll and a measurement write the indexes. A new-block check only reads. */
export type PassPurpose = 'poll' | 'measure' | 'new-block check';

/** The listing of many tenants, in batches. */
export class ListingPass {
  private readonly waiting: Set<string>;
  private readonly batchSize: number;
  private readonly lanes: number;
  private batchesBegun = 0;
  private batchesUnderWay = 0;

  constructor(
    readonly task: PassPurpose,
    readonly tenants: string[],
    workers: number,
  ) {
    this.waiting = new Set(tenants);
    this.batchSize = Math.min(MOST_TENANTS_PER_BATCH, Math.ceil(tenants.length / Math.max(1, workers)));
    this.lanes = Math.min(BATCHES_AT_ONCE.most, Math.max(BATCHES_AT_ONCE.fewest, 2 * workers));
  }

  /** The tenants that are in no batch yet. */
  get left(): ReadonlySet<string> {
    return this.waiting;
  }

  /** Empty if none can begin now. */
  nextBatch(isFree: (tenant: string) => boolean, isRunEnding: boolean): string[] {
    if (this.batchesUnderWay >= this.lanes || this.isCutShort(isRunEnding)) return [];
    return [...this.waiting].filter(isFree).slice(0, this.batchSize);
  }

  isOver(isRunEnding: boolean): boolean {
    return this.batchesUnderWay === 0 && (this.waiting.size === 0 || this.isCutShort(isRunEnding));
  }

  batchBegun(tenants: string[]): void {
    for (const tenant of tenants) this.waiting.delete(tenant);
    this.batchesBegun += 1;
    this.batchesUnderWay += 1;
  }

  batchEnded(): void {
    this.batchesUnderWay -= 1;
  }

  /** Each run does a batch for each lane, so a poll gets on however short the runs are. No run resumes a new-block check. */
  private isCutShort(isRunEnding: boolean): boolean {
    return isRunEnding && this.task !== 'new-block check' && this.batchesBegun >= this.lanes;
  }
}
