import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import type { ObjectStore } from '../../../src/storage/object-store.js';
import { createUnthreadedMerger } from '../../../src/tempo/merge/merger.js';
import type { MergeOptions, StoredBlock, TraceDrop } from '../../../src/tempo/merge/types.js';
import { MemoryStore } from './memory-store.js';

export const MERGE_OPTIONS: MergeOptions = {
  compression: 'zstd',
  memoryBytes: 512e6,
  rowGroupBytes: 1e8,
  bloomFalsePositive: 0.01,
  bloomShardBytes: 1024,
  maxBytesPerTrace: 0,
};

/** The real merge, with its tasks run on the calling thread, and so from source. */
export function localMerger(scratchDir = tmpdir()) {
  return createUnthreadedMerger(scratchDir);
}

const merger = localMerger();

export async function mergeAndVerify(
  inputs: StoredBlock[],
  overrides: Partial<MergeOptions> = {},
  store: ObjectStore = new MemoryStore(),
) {
  const options = { ...MERGE_OPTIONS, ...overrides };
  const drops: TraceDrop[] = [];
  const output = { store, blockID: randomUUID() };
  const result = await merger.merge({ inputs, output, options }, { onDrop: (drop) => drops.push(drop) });
  await merger.verify(store, result, options);
  return { ...result, store, drops };
}
