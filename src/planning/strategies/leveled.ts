import { formatDuration } from '../../config/units.js';
import { describePeriod } from '../block-times.js';
import { groupBy, packBatches } from './batches.js';
import { type Candidate, describeBlocks, mergeKeyOf, type Selection, type SelectionContext } from './strategy.js';

interface Queued extends Candidate {
  arrivedAt: number;
}

interface LevelJob extends Selection {
  tier: number;
  inputs: Queued[];
}

/**
 * Pyroscope's planner: first-in, first-out queues by shard and level. Retention works on whole blocks, so each
 * compaction window has queues of its own.
 */
export function selectByLevel(candidates: readonly Candidate[], context: SelectionContext): Selection[] {
  const placeOf = (block: Candidate): string => mergeKeyOf(block) + '@' + Math.floor(block.endsAt / context.windowMs);
  const merging = groupBy(context.merging, placeOf);
  const queued = candidates
    .map((block): Queued => ({ ...block, arrivedAt: context.arrivalOf(block) }))
    .sort((a, b) => a.arrivedAt - b.arrivedAt || a.endsAt - b.endsAt);
  return [...groupBy(queued, placeOf)]
    .flatMap(([place, blocks]) => jobsInWindow(blocks, merging.get(place) ?? [], context))
    .sort((a, b) => a.inputs[0].arrivedAt - b.inputs[0].arrivedAt);
}

function jobsInWindow(blocks: Queued[], merging: Candidate[], context: SelectionContext): LevelJob[] {
  const { policy, windowMs, limits, now } = context;
  const window = Math.floor(blocks[0].endsAt / windowMs);
  const queues = [...groupBy(blocks, ({ meta }) => meta.compactionLevel)].sort(([a], [b]) => a - b);
  let lowestWithWork = merging.reduce((lowest, { meta }) => Math.min(lowest, meta.compactionLevel), Infinity);
  let loners: Queued[] = [];
  const jobs: LevelJob[] = [];

  for (const [level, queue] of queues) {
    const count = atLevel(policy.blocksPerLevel.value, level);
    const waitMs = atLevel(policy.levelWaitsMs.value, level);
    // Nothing more will reach this queue, so waiting is of no use. A block left alone below would never find
    // a partner of its own level, and joins this one.
    const isComplete = now >= (window + 1) * windowMs + waitMs && level <= lowestWithWork;
    const batchLimits = { ...limits, maxInputBlocks: count, maxSpanMs: Math.min(limits.maxSpanMs, windowMs) };
    const batches = packBatches(isComplete ? [...loners, ...queue] : queue, batchLimits);
    if (isComplete) loners = [];

    for (const inputs of batches) {
      const hasWaited = isComplete || now - inputs[0].arrivedAt >= waitMs || inputs.some(context.isOverAge);
      if (inputs.length === 1) {
        loners.push(inputs[0]);
        continue;
      }
      lowestWithWork = Math.min(lowestWithWork, level);
      if (inputs.length < count && !hasWaited) continue;
      const explain = (): string => {
        const why = inputs.length === count ? 'fill a job' : `are past the wait of ${formatDuration(waitMs)}`;
        return `${describeBlocks(inputs)} in the queue of level ${level} ${why}, in ${describePeriod('window', window, windowMs)}`;
      };
      jobs.push({ inputs, tier: level, explain });
    }
  }
  return jobs;
}

/** The last value holds for all higher levels. */
export function atLevel(values: number[], level: number): number {
  return values[Math.min(level, values.length - 1)];
}
