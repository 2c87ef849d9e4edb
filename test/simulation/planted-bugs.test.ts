import { expect, test } from 'vitest';
import { BUGS } from './planted-bugs.js';
import { runSeeds } from './run-seeds.js';

/** The same seeds that the real code passes. */
const SEEDS = { first: 1, last: 1000 };

test.each(BUGS)('the seeds catch $name', { timeout: 600_000 }, async ({ story = 'random', breaks, ...edit }) => {
  const failures = await runSeeds({
    ...SEEDS,
    story,
    edits: [edit],
    onOutcome: ({ failure = '' }) => breaks.test(failure),
  });
  expect(failures.map(({ failure }) => failure)).toContainEqual(expect.stringMatching(breaks));
});
