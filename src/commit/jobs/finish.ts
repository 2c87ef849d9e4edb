import { DeleteLockedError, type ObjectStore } from '../../storage/object-store.js';
import { blockKey, COMPACTED_META_FILE, DATA_FILE, META_FILE } from '../../tempo/block/keys.js';
import { carryQuarantine } from '../../tempo/redaction/redactions.js';
import { hasAllItsData, hasFile, isLive } from '../blocks/block-files.js';
import {
  digestOf,
  encodeMarker,
  encodePublishedMeta,
  isReusableID,
  readLatestRecord,
  readMarker,
  readRecord,
} from '../blocks/block-record.js';
import type { Bucket } from '../bucket.js';
import { holdsForAll, inParallel } from '../concurrency.js';
import { getRecord } from '../json.js';
import { listBlock } from '../poll/listing.js';
import type { BucketJob, MarkedBlock, Output } from '../types.js';
import { clearRecords, readJob } from './job-records.js';
import { noteRestored } from './restorable.js';
import { markRevived } from './revive.js';

/** Something outside Tamp removed or changed an output after the commit. The job is given up. */
export class LostOutputError extends Error {
  override readonly name = 'LostOutputError';
  constructor(job: BucketJob) {
    const outputs = job.outputs.map(({ blockID }) => blockID).join(', ');
    super(`job ${job.id} was given up: the data of its output (${outputs}) is missing or has the wrong size`);
  }
}

/** Does nothing unless the bucket holds the job's commit, so it may be called late and any number of times. */
export async function publishOutputs({ store }: Bucket, job: BucketJob): Promise<void> {
  const state = await readJob(store, job);
  if (state.status === 'committed') await publishAll(store, state.intent.job);
}

/** Finishes the job, unless another already has, and resolves to the inputs that bear its marker. */
export async function retireInputs({ store }: Bucket, job: BucketJob): Promise<MarkedBlock[]> {
  const state = await readJob(store, job);
  if (state.status === 'committed') await finishJob(store, state.intent.job);
  return findRetiredInputs(store, job);
}

/** For anyone who has found the job committed. */
export async function finishJob(store: ObjectStore, job: BucketJob): Promise<void> {
  if (!(await publishAll(store, job))) return;
  await inParallel(job.inputs, (blockID) => retire(store, job, blockID));
  await clearRecords(store, job);
}

export async function findRetiredInputs(store: ObjectStore, job: BucketJob): Promise<MarkedBlock[]> {
  const found = await inParallel(job.inputs, async (blockID) => {
    const record = await readMarker(store, { tenantID: job.tenant, blockID });
    return record?.marker && record.retirement?.job === job.id ? [{ blockID, marker: record.marker.version }] : [];
  });
  return found.flat();
}

/** False if the job turns out to have finished so long ago that an output has been deleted. */
async function publishAll(store: ObjectStore, job: BucketJob): Promise<boolean> {
  const published =
    (await holdsForAll(job.outputs, (output) => hasAllItsData(store, output))) &&
    (await holdsForAll(job.outputs, (output) => publish(store, job, output)));
  if (published) return true;
  if ((await readJob(store, job)).status !== 'committed') return false;
  await giveUp(store, job);
  throw new LostOutputError(job);
}

/** False if the output's data is gone. */
async function publish(store: ObjectStore, job: BucketJob, output: Output): Promise<boolean> {
  if (await hasFile(store, output, META_FILE)) return true;
  if (await hasFile(store, output, COMPACTED_META_FILE)) return true;
  await carryQuarantine(store, job, output);
  const { sideBytes } = output.sideBytes === undefined ? await listBlock(store, output) : output;
  const found = { sideBytes, digests: await digestsOfInputs(store, job) };
  await store.putIfAbsent(blockKey(output, META_FILE), encodePublishedMeta(job, output, found));

  // Had we stalled before that write, others could have published, retired and even deleted the block meanwhile.
  const retired = await hasFile(store, output, COMPACTED_META_FILE);
  const stands = !retired && (await hasFile(store, output, DATA_FILE));
  if (!stands) await store.delete([blockKey(output, META_FILE)]);
  return stands || retired;
}

/** By these a poll tells an input that was put back from a new block under its id. */
async function digestsOfInputs(store: ObjectStore, job: BucketJob): Promise<Record<string, string> | undefined> {
  const digests = await inParallel(job.inputs.filter(isReusableID), async (blockID) => {
    const record = await readLatestRecord(store, { tenantID: job.tenant, blockID });
    return record ? [[blockID, digestOf(record.meta)]] : [];
  });
  return digests.length > 0 ? Object.fromEntries(digests.flat()) : undefined;
}

async function giveUp(store: ObjectStore, job: BucketJob): Promise<void> {
  const isLiveAndIntact = async (blockID: string): Promise<boolean> => {
    const block = { tenantID: job.tenant, blockID };
    const record = (await isLive(store, block)) && (await readRecord(store, block, META_FILE));
    return record ? hasAllItsData(store, record.meta) : false;
  };
  // Once any input is retired or damaged, a published output may hold the only copy of its spans.
  if (await holdsForAll(job.inputs, isLiveAndIntact)) {
    await store.delete(job.outputs.map((output) => blockKey(output, META_FILE)));
  }
  await clearRecords(store, job);
}

async function retire(store: ObjectStore, job: BucketJob, blockID: string): Promise<void> {
  const block = { tenantID: job.tenant, blockID };
  if (job.kind === 'restore') return noteRestored(store, job, block);
  if (job.kind === 'revive') {
    await markRevived(store, job, block);
  } else {
    const meta = await getRecord(store, blockKey(block, META_FILE));
    if (!meta) return;
    // Not overwritten: the grace period and the delete are tied to the first marker.
    await store.putIfAbsent(blockKey(block, COMPACTED_META_FILE), encodeMarker(job, meta.bytes));
  }
  await store.delete([blockKey(block, META_FILE)]).catch((error: unknown) => {
    // The marker has retired the block. A lock may last for years, so the job ends, and polls go on trying.
    if (!(error instanceof DeleteLockedError)) throw error;
  });
}
