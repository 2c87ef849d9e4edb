import { isPublished, listFiles } from '../blocks/block-files.js';
import { inParallel } from '../concurrency.js';
import type { Bucket } from '../database.js';
import { isContentFile, jobRecordKey } from '../layout.js';
import { type BlockAddress, blockKey } from '../meta.js';
import { outcomeOf } from './decide.js';
import type { BucketJob, Decision } from './job.js';
import { proposeAbort, readJob, writeIntent } from './job-records.js';

/** Aborts a job and deletes its outputs. If the job has committed after all, it says so and deletes none. */
export async function discardJob(bucket: Bucket, job: BucketJob): Promise<Decision> {
  const { store } = bucket;
  let state = await readJob(bucket, job);
  if (state.status === 'open') {
    // The intent tells a poller what to delete, should we get no further than the abort.
    if (!state.intent) await writeIntent(bucket, job);
    state = await proposeAbort(bucket, job);
  }
  if ((await outcomeOf(bucket, job, state)) === 'commit') return 'commit';

  await inParallel(job.outputs, (output) => deleteUnpublishedBlock(bucket, output));
  // The abort stays, to stop an attempt that is still on its way to a commit.
  await store.delete([jobRecordKey(job, 'intent')]);
  return 'abort';
}

/** Only for a block that no job can commit: the output of an aborted job, or of a merge attempt that failed. */
export async function deleteUnpublishedBlock(bucket: Bucket, block: BlockAddress): Promise<void> {
  const { store } = bucket;
  const files = (await listFiles(store, block)).filter((file) => isContentFile(bucket.database.layout, file));
  if (files.length === 0 || (await isPublished(bucket, block))) return;
  await store.delete(files.map((file) => blockKey(block, file)));
}
