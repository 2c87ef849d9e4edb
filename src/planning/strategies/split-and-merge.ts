import { describePeriod } from '../block-times.js';
import { type BatchLimits, groupBy, packBatches } from './batches.js';
import { type Candidate, describeBlocks, mergeKeyOf, type Selection, type SelectionContext } from './strategy.js';

/** One aligned period of one of the `block_ranges`. */
interface Range {
  number: number;
  lengthMs: number;
  isSmallest: boolean;
}

interface RangeJob extends Selection {
  range: Range;
}

/**
 * Mimir's planner. Within the smallest range blocks are split, if `shards` is set, and then merged (vertically).
 * Each larger range then joins the results (horizontally), once no smaller job of the same shard is left in it.
 */
export function selectBySplitAndMerge(candidates: readonly Candidate[], context: SelectionContext): Selection[] {
  const { blockRangesMs, jobOrder } = context.policy;
  const ranges = blockRangesMs.value;
  const taken = new Set(context.merging);
  // A job's time range is that of its inputs, so neighbours in time stay together.
  const blocks = [...candidates, ...context.merging].sort(
    (a, b) => a.endsAt - b.endsAt || (a.meta.blockID < b.meta.blockID ? -1 : 1),
  );

  const jobs = ranges.flatMap((lengthMs, position) => {
    const members = position === ranges.length - 1 ? blocks : blocks.filter((block) => fitsRange(block, lengthMs));
    const groups = groupBy(members, (block) => block.family + numberOfRange(block, lengthMs));
    const found = [...groups.values()].flatMap((group) => {
      const range = { number: numberOfRange(group[0], lengthMs), lengthMs, isSmallest: position === 0 };
      return jobsInRange(range, group, taken, context);
    });
    for (const { inputs } of found) for (const block of inputs) taken.add(block);
    return found;
  });
  return jobs.sort(jobOrder.value === 'newest-blocks-first' ? newestFirst : smallestRangeOldestFirst);
}

/** A block belongs to the range in which it ends. One that ends on the stroke closes the range before. */
export function numberOfRange({ startsAt, endsAt }: Candidate, lengthMs: number): number {
  return Math.floor(Math.max(startsAt, endsAt - 1) / lengthMs);
}

/** Tempo does not cut blocks at the hour, so one may start a little early. The result of a larger range does not fit. */
export function fitsRange(block: Candidate, lengthMs: number): boolean {
  return block.startsAt >= (numberOfRange(block, lengthMs) - 0.5) * lengthMs;
}

/** `blocks` differ in nothing but their shard. Those in `taken` are in a running job, or in one of a smaller range. */
function jobsInRange(range: Range, blocks: Candidate[], taken: Set<Candidate>, context: SelectionContext): RangeJob[] {
  const { policy, now } = context;
  const limits = { ...context.limits, maxInputBlocks: policy.rangeInputBlocks.value };
  const isOver = now >= (range.number + 1) * range.lengthMs + policy.rangeWaitMs.value;
  const isSplitting = policy.shards.value > 1;
  const isFree = (block: Candidate): boolean => !taken.has(block);
  // A full job of the smallest range need not wait. Any other would have to be done again with the latecomers.
  const isDue = (inputs: Candidate[], isComplete: boolean): boolean =>
    (range.isSmallest && inputs.length === limits.maxInputBlocks) ||
    (isComplete && (isOver || (range.isSmallest && inputs.some(context.isOverAge))));

  const unsplit = isSplitting ? blocks.filter(({ meta }) => !meta.shard) : [];
  const awaitsSplit = range.isSmallest ? unsplit.length > 0 : !unsplit.every(isFree);
  const splits = range.isSmallest ? splitBatches(unsplit, blocks, isFree, isOver, limits, context) : [];
  const jobs = splits.filter((inputs) => isDue(inputs, true)).map((inputs) => splitJob(range, inputs, context));

  for (const family of groupBy(blocks, mergeKeyOf).values()) {
    if (range.isSmallest && isSplitting && !family[0].meta.shard) continue;
    const isComplete = !awaitsSplit && family.every(isFree);
    const free = family.filter(isFree);
    if (range.isSmallest) free.sort((a, b) => a.meta.compactionLevel - b.meta.compactionLevel);
    for (const inputs of packBatches(free, limits)) {
      if (inputs.length >= 2 && isDue(inputs, isComplete)) jobs.push(mergeJob(range, inputs));
    }
  }
  return jobs;
}

/** The groups stay the same from plan to plan, although some are running and some are done. */
function splitBatches(
  unsplit: Candidate[],
  all: Candidate[],
  isFree: (block: Candidate) => boolean,
  isOver: boolean,
  limits: BatchLimits,
  { policy }: SelectionContext,
): Candidate[][] {
  const shards = policy.shards.value;
  const byShard = groupBy(
    all.filter(({ meta }) => meta.shard?.count === shards),
    ({ meta }) => meta.shard!.index,
  );
  const groupsDone = Math.max(0, ...[...byShard.values()].map((outputs) => outputs.length));
  const groups = divideEvenly(unsplit, isOver ? Math.max(1, policy.splitGroups.value - groupsDone) : 1);
  // The limits on size are those of one output.
  const scaled = { ...limits, maxObjects: limits.maxObjects * shards, maxBlockBytes: limits.maxBlockBytes * shards };
  return groups.flatMap((group) => packBatches(group.filter(isFree), scaled));
}

function divideEvenly<Item>(items: Item[], parts: number): Item[][] {
  const [size, larger] = [Math.floor(items.length / parts), items.length % parts];
  const startOf = (part: number): number => part * size + Math.min(part, larger);
  return Array.from({ length: Math.min(parts, items.length) }, (_, n) => items.slice(startOf(n), startOf(n + 1)));
}

function splitJob(range: Range, inputs: Candidate[], { policy }: SelectionContext): RangeJob {
  const shards = policy.shards.value;
  const explain = (): string => `split ${describeBlocks(inputs)} of ${describeRange(range)} into ${shards} shards`;
  return { range, inputs, shards, explain };
}

function mergeJob(range: Range, inputs: Candidate[]): RangeJob {
  return { range, inputs, explain: () => `${describeBlocks(inputs)} end in ${describeRange(range)}` };
}

function describeRange({ number, lengthMs }: Range): string {
  return describePeriod('range', number, lengthMs);
}

/** Splits come first, since the merges of their range wait for them. */
function smallestRangeOldestFirst(a: RangeJob, b: RangeJob): number {
  return (
    Number(!a.shards) - Number(!b.shards) || a.range.lengthMs - b.range.lengthMs || a.range.number - b.range.number
  );
}

function newestFirst(a: RangeJob, b: RangeJob): number {
  const newestEnd = ({ inputs }: RangeJob): number => Math.max(...inputs.map(({ endsAt }) => endsAt));
  return newestEnd(b) - newestEnd(a) || a.range.lengthMs - b.range.lengthMs;
}
