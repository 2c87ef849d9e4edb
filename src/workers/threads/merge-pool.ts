import { tmpdir } from 'node:os';
import { Piscina } from 'piscina';
import { createMerger } from '../../tempo/merge/merger.js';
import type { Merger } from '../../tempo/merge/types.js';
import { THREAD_FLAGS } from './thread-flags.js';

/** Threads run built code, and this path holds from src/ as well as from dist/. */
const THREAD_ENTRY = new URL('../../../dist/workers/threads/merge-thread.js', import.meta.url);

export interface MergerSettings {
  threads: number;
  scratchDir?: string;
}

/** A merger whose decoding and encoding run in a pool of threads, which all its jobs share. */
export function startMerger({ threads, scratchDir = tmpdir() }: MergerSettings): Merger {
  const pool = new Piscina({
    filename: THREAD_ENTRY.href,
    execArgv: THREAD_FLAGS,
    minThreads: threads,
    maxThreads: threads,
    // A thread that waits in Atomics never frees the buffers that the compressors gave it.
    atomics: 'disabled',
    recordTiming: false,
    // The data lives in typed arrays. A small young generation gets the dead ones collected sooner.
    resourceLimits: { maxYoungGenerationSizeMb: 8 },
  });
  return createMerger({ runTask: (task) => pool.run(task), scratchDir, close: () => pool.destroy() });
}
