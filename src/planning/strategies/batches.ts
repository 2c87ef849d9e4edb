import type { Candidate, JobLimits } from './strategy.js';

/** Keeps packing linear. A block that fits none of the latest few batches starts another. */
const OPEN_BATCHES = 8;

export type BatchLimits = Pick<JobLimits, 'maxInputBlocks' | 'maxObjects' | 'maxBlockBytes' | 'maxSpanMs'>;

/** The inputs of one job, as they are gathered. */
export class Batch<Block extends Candidate = Candidate> {
  readonly blocks: Block[] = [];
  private objects = 0;
  private bytes = 0;
  private startsAt = Infinity;
  private endsAt = -Infinity;
  private widestMs = 0;

  constructor(private readonly limits: BatchLimits) {}

  hasRoomFor({ meta, startsAt, endsAt }: Block): boolean {
    const { maxInputBlocks, maxObjects, maxBlockBytes, maxSpanMs } = this.limits;
    const spanMs = Math.max(this.endsAt, endsAt) - Math.min(this.startsAt, startsAt);
    return (
      this.blocks.length < maxInputBlocks &&
      this.objects + meta.totalObjects <= maxObjects &&
      this.bytes + meta.size <= maxBlockBytes &&
      spanMs <= Math.max(maxSpanMs, this.widestMs, endsAt - startsAt)
    );
  }

  add(block: Block): void {
    this.blocks.push(block);
    this.objects += block.meta.totalObjects;
    this.bytes += block.meta.size;
    this.startsAt = Math.min(this.startsAt, block.startsAt);
    this.endsAt = Math.max(this.endsAt, block.endsAt);
    this.widestMs = Math.max(this.widestMs, block.endsAt - block.startsAt);
  }
}

/** Each block joins the earliest batch that has room, so that a large one does not part its small neighbours. */
export function packBatches<Block extends Candidate>(blocks: readonly Block[], limits: BatchLimits): Block[][] {
  const batches: Block[][] = [];
  const open: Batch<Block>[] = [];
  for (const block of blocks) {
    let batch = open.find((each) => each.hasRoomFor(block));
    if (!batch) {
      batch = new Batch<Block>(limits);
      batches.push(batch.blocks);
      // One that is over a limit by itself must not push out a batch that can still grow.
      if (batch.hasRoomFor(block) && open.push(batch) > OPEN_BATCHES) open.shift();
    }
    batch.add(block);
  }
  return batches;
}

export function groupBy<Item, Key>(items: readonly Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
