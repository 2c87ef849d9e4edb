import { expect, test } from 'vitest';
import type { Edit } from './bundle.js';
import { runSeeds } from './run-seeds.js';
import type { StoryName } from './stories.js';

/** The same seeds that the real code passes. */
const SEEDS = { first: 1, last: 1000 };

interface Bug extends Edit {
  name: string;
  breaks: RegExp;
  /** The one whose seeds are tried, if not `random`. */
  story?: StoryName;
}

const BUGS: Bug[] = [
  {
    name: 'retiring before publishing',
    file: 'bucket/finish.ts',
    sound: "if (state.status === 'committed') await publishAll(store, state.intent.job);",
    buggy: "if (state.status === 'committed') await inParallel(job.inputs, (id) => retire(store, job, id));",
    breaks: /spans are lost/,
  },
  {
    name: 'deleting the meta before the marker is written',
    file: 'bucket/finish.ts',
    sound: 'if (!meta) return;',
    buggy: 'if (!meta) return; await store.delete([blockKey(block, META_FILE)]);',
    breaks: /spans are lost|an index lacks spans/,
  },
  {
    name: 'committing without a look for rivals',
    file: 'bucket/decide.ts',
    sound: 'clearTheWay(bucket, job, other))',
    buggy: 'Promise.resolve(true))',
    breaks: /spans twice|expired spans are back/,
  },
  {
    name: 'an abort that overwrites a commit',
    file: 'bucket/job-records.ts',
    sound: "store.putIfAbsent(jobRecordKey(job, 'decision'), ABORT)",
    buggy: "store.put(jobRecordKey(job, 'decision'), ABORT)",
    breaks: /spans|missing files|left over/,
  },
  {
    name: 'an index that ignores `replaces`',
    file: 'bucket/generations.ts',
    sound: 'else if (by)',
    buggy: 'else if (false)',
    breaks: /an index has spans twice/,
  },
  {
    name: 'taking a listing for a snapshot',
    file: 'bucket/survey.ts',
    sound: 'if (next.length === 0) return;',
    buggy: 'return;',
    breaks: /an index (lacks|has) spans/,
  },
  {
    name: "a grace period by the worker's clock",
    file: 'bucket/delete.ts',
    sound: 'if (asOf >= dueAt) return 0;',
    buggy: 'if (clock() >= dueAt) return 0;',
    breaks: /a reader meets missing files/,
  },
  {
    name: 'an index write with no deadline',
    file: 'bucket/write-index.ts',
    sound: 'settings.retention.graceMs / 2',
    buggy: 'Infinity',
    breaks: /a reader meets missing files/,
  },
  {
    name: 'quarantining a block for one bad read',
    file: 'activities/merging.ts',
    sound: 'earlier.suspects.includes(error.blockID)',
    buggy: 'true',
    breaks: /a healthy block is quarantined/,
  },
  {
    name: 'a restore that ignores redactions',
    file: 'activities/restoring.ts',
    sound: 'if (found.length > 0)',
    buggy: 'if (found.length < 0)',
    breaks: /redacted spans are back/,
    story: 'steered',
  },
  {
    name: 'a restore that leaves no note',
    file: 'bucket/finish.ts',
    sound: 'return noteRestored(store, job, block);',
    buggy: 'return undefined;',
    breaks: /restored twice|spans twice/,
    story: 'steered',
  },
];

test.each(BUGS)('the seeds catch $name', { timeout: 600_000 }, async ({ story = 'random', breaks, ...edit }) => {
  const failures = await runSeeds({
    ...SEEDS,
    story,
    edits: [edit],
    onOutcome: ({ failure = '' }) => breaks.test(failure),
  });
  expect(failures.map(({ failure }) => failure)).toContainEqual(expect.stringMatching(breaks));
});
