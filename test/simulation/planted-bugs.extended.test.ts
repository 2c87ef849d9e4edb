import { expect, test } from 'vitest';
import { BUGS } from './planted-bugs.js';
import { runSeeds } from './run-seeds.js';

/** The real code passes these. Each test ends at the first seed that catches its bug, which is mostly an early one. */
const SEEDS = { first: 1, last: 10_000 };

test.each(BUGS)('the seeds catch $name', { timeout: 600_000 }, async ({ story = 'random', breaks, ...edit }) => {
  const failures = await runSeeds({
    ...SEEDS,
    story,
    edits: [edit],
    onOutcome: ({ failure = '' }) => breaks.test(failure),
  });
  expect(failures.map(({ failure }) => failure)).toContainEqual(expect.stringMatching(breaks));
});
