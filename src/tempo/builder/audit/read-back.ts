import { setImmediate } from 'node:timers/promises';
import type { BlockMeta } from '../../block/meta.js';
import type { TempoBucket } from '../../bucket.js';
import { createMerger } from '../../merge/merger.js';
import { mergeOptionsFor } from '../../merge/options.js';
import { TaskPerformer } from '../../merge/thread/tasks.js';
import type { Merger, OnRows } from '../../merge/types.js';
import type { Recipe } from '../stored/partition-records.js';

/**
 * Address space, of which only what one row group touches becomes memory, and the builder keeps those to its budget.
 * Any trace that could be built must be readable too, or it would stop its partition for good.
 */
const ARENA_BYTES = 2 ** 30;

let kept: { scratchDir: string; merger: Merger } | undefined;

/** It works on this thread, which has nothing else to do meanwhile. */
function mergerFor(scratchDir: string): Merger {
  if (kept?.scratchDir !== scratchDir) {
    const performer = new TaskPerformer();
    const merger = createMerger({
      // Decompressed pages are freed only between two turns of the event loop.
      runTask: (task) => setImmediate().then(() => performer.perform({ ...task, arenaBytes: ARENA_BYTES })),
      scratchDir,
      close: async () => {},
    });
    kept = { scratchDir, merger };
  }
  return kept.merger;
}

/** Decodes a stored block as a merge's output is decoded, and checks all that its files show by themselves. */
export async function readBack(
  { store, settings }: TempoBucket,
  recipe: Recipe,
  meta: BlockMeta,
  onRows: OnRows,
): Promise<void> {
  const options = mergeOptionsFor(settings, meta.tenantID);
  // The range's pieces and their index are still held.
  const memoryBytes = Math.floor(options.memoryBytes / 4);
  const merger = mergerFor(settings.merge.scratchDir);
  await merger.readBack({ store, meta }, { ...options, bloomShardBytes: recipe.bloomShardBytes, memoryBytes }, onRows);
}
