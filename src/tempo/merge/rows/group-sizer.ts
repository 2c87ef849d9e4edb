/** How far a row group may measure above the target before it is redone with fewer rows. */
const TOLERANCE = 1.5;
const FASTEST_GROWTH = 1.25;

/**
 * Chooses how many rows go into each output row group. Footers give only average row sizes, so the first try is an
 * estimate; what the columns then measure corrects it, for this row group if need be and for the following ones.
 */
export class GroupSizer {
  /** What to ask of the estimate so that the result measures the target. */
  estimatedBytes: number;
  maxRows = Infinity;

  constructor(private readonly targetBytes: number) {
    this.estimatedBytes = targetBytes;
  }

  /** A row cannot be divided, so one alone may measure anything that fits in memory. */
  maxBytesFor(rows: number): number {
    return rows === 1 ? Infinity : this.targetBytes * TOLERANCE;
  }

  /** `measuredBytes` is absent if the work ran out of memory before it could be measured. */
  shrink(tried: { rows: number; estimatedBytes: number }, measuredBytes?: number): void {
    const share = Math.min(0.5, this.targetBytes / (measuredBytes ?? 0));
    this.maxRows = Math.max(1, Math.floor(tried.rows * share));
    this.estimatedBytes = tried.estimatedBytes * share;
  }

  /** Growth is slow after running out of memory, since that wastes a try and no measurement foretells it. */
  learn(estimatedBytes: number, measuredBytes: number): void {
    const fitting = (estimatedBytes * this.targetBytes) / measuredBytes;
    const grown = Math.max(this.estimatedBytes, estimatedBytes) * FASTEST_GROWTH;
    this.estimatedBytes = Math.min(fitting, grown, this.targetBytes * 2);
    this.maxRows = Infinity;
  }
}
