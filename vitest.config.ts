import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

/** A file gets this name if it is slow, or needs more than Node and Temporal. Every other file is in the quick suite. */
const EXTENDED = 'test/**/*.extended.test.ts';
const LIMITS = { testTimeout: 60_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...LIMITS,
          name: 'quick',
          include: ['test/**/*.test.ts'],
          exclude: [EXTENDED],
          // With this, test/helpers/servers/tools.ts refuses every server but Temporal.
          env: { TAMP_TEST_SUITE: 'quick' },
          // The default leaves a core idle, which on a machine of two is half.
          maxWorkers: availableParallelism(),
          sequence: { groupOrder: 1 },
        },
      },
      // Afterwards, and on fewer workers: many of these files keep several processes busy.
      { test: { ...LIMITS, name: 'extended', include: [EXTENDED], sequence: { groupOrder: 2 } } },
    ],
  },
});
