import pLimit from 'p-limit';
import type { BlockSink } from '../block/block-writer.js';
import { BloomFilter, MAX_BLOOM_SHARDS } from '../block/bloom.js';
import { BadBlockError } from '../block/errors.js';
import { blockKey, bloomFile, DATA_FILE, ROW_GROUP_INDEX_FILE } from '../block/keys.js';
import { indexAgrees } from '../block/row-group-index.js';
import { areAscending, formatTraceId, lastTraceId, traceIdAt } from '../block/trace-ids.js';
import type { RowGroup } from '../parquet/footer-reader.js';
import type { ObjectStore } from '../storage/object-store.js';
import { inBackground } from '../support/settle.js';
import type { Job } from './job.js';
import { mergeBlocks } from './merge.js';
import { blaming, loadTraceIds, type OpenBlock, openBlock } from './open-block.js';
import type { CheckOptions, MergeControl, SplitResult, StoredBlock } from './types.js';

const GETS_AT_ONCE = 16;
/** What Tempo takes a count of zero to mean. */
const DEFAULT_BLOOM_SHARDS = 10;

export async function loadBloomFilter({ store, meta }: StoredBlock): Promise<BloomFilter> {
  const count = meta.bloomShards || DEFAULT_BLOOM_SHARDS;
  if (count > MAX_BLOOM_SHARDS)
    throw new BadBlockError(meta.blockID, `it has more than ${MAX_BLOOM_SHARDS} bloom shards`);
  const files = Array.from({ length: count }, (_, shard) => bloomFile(shard));
  const shards = await pLimit(GETS_AT_ONCE).map(files, async (file) => {
    const shard = await store.get(blockKey(meta, file));
    if (!shard) throw new BadBlockError(meta.blockID, `${file} is missing`);
    return shard.bytes;
  });
  const filter = BloomFilter.fromShards(shards);
  if (!filter) throw new BadBlockError(meta.blockID, 'a bloom shard is cut short or damaged');
  return filter;
}

function checkCounts({ meta, rows, rowGroups }: OpenBlock, storedBytes: number | undefined): void {
  const fault = (reason: string): BadBlockError => new BadBlockError(meta.blockID, reason);
  if (storedBytes !== meta.size) throw fault(`${DATA_FILE} has ${storedBytes} bytes, but its meta says ${meta.size}`);
  if (rows !== meta.totalObjects) throw fault(`it holds ${rows} traces, but its meta says ${meta.totalObjects}`);
  // Tempo's own count can be one too high, which does no harm.
  if (meta.totalRecords !== rowGroups.length && meta.totalRecords !== rowGroups.length + 1) {
    throw fault(`it has ${rowGroups.length} row groups, but its meta says ${meta.totalRecords}`);
  }
}

function checkTraceIds(blockID: string, ids: Uint8Array, previous: Uint8Array | undefined, bloom: BloomFilter): void {
  if (!areAscending(ids, previous)) throw new BadBlockError(blockID, 'its trace ids are not unique and ascending');
  const missing = bloom.findMissing(ids);
  if (missing >= 0)
    throw new BadBlockError(blockID, `its bloom filter lacks trace ${formatTraceId(traceIdAt(ids, missing))}`);
}

/** The files of a block that are small enough to read whole, found to agree with its meta. */
interface Outline {
  block: OpenBlock;
  bloom: BloomFilter;
  /** Tempo does without one. */
  index: Uint8Array | undefined;
}

async function checkOutline(job: Job, stored: StoredBlock, prefetchBytes: number): Promise<Outline> {
  const { store, meta } = stored;
  const bloom = inBackground(loadBloomFilter(stored));
  const index = inBackground(store.get(blockKey(meta, ROW_GROUP_INDEX_FILE)));
  const dataInfo = inBackground(store.head(blockKey(meta, DATA_FILE)));
  const block = await openBlock(job, stored, prefetchBytes);
  checkCounts(block, (await dataInfo)?.size);
  return { block, bloom: await bloom, index: (await index)?.bytes };
}

function readAheadOf(job: Job): number {
  return job.budget.spoolBytes * 0.6;
}

interface CheckedRowGroup {
  ids: Uint8Array;
  spans: number;
}

async function checkRowGroup(job: Job, block: OpenBlock, rowGroup: RowGroup): Promise<CheckedRowGroup> {
  const { meta, data, layout } = block;
  const view = await data.load(rowGroup.start, rowGroup.end);
  const [ids, { spans }] = await Promise.all([
    loadTraceIds(job, block, rowGroup),
    blaming(meta, () => job.run('checkRowGroup', { schema: layout.key, rowGroup, view })),
  ]);
  return { ids, spans };
}

/**
 * Reads all the data: the checksum of every page, and the trace ids against the bloom filter and the index. Two row
 * groups are checked at a time if both fit in memory.
 */
async function checkPages(
  job: Job,
  { block, bloom, index }: Outline,
  control: MergeControl,
): Promise<{ spans: number }> {
  const { meta, data, rowGroups } = block;
  const lastIds: Uint8Array[] = [];
  let spans = 0;
  let ahead: Promise<CheckedRowGroup> | undefined;
  for (const [number, rowGroup] of rowGroups.entries()) {
    const readAheadEnd = Math.max(rowGroup.end, rowGroup.start + readAheadOf(job));
    data.prefetch(rowGroup.start, readAheadEnd);
    const [current, next] = [ahead ?? checkRowGroup(job, block, rowGroup), rowGroups.at(number + 1)];
    ahead = next && next.end <= readAheadEnd ? inBackground(checkRowGroup(job, block, next)) : undefined;
    const checked = await current;
    checkTraceIds(meta.blockID, checked.ids, lastIds.at(-1), bloom);
    lastIds.push(lastTraceId(checked.ids));
    spans += checked.spans;
    data.releaseBefore(rowGroup.end);
    control.onProgress?.(lastIds.length / rowGroups.length);
  }
  data.releaseBefore(Infinity);
  if (index && !indexAgrees(index, lastIds)) {
    throw new BadBlockError(meta.blockID, `its ${ROW_GROUP_INDEX_FILE} does not match its row groups`);
  }
  return { spans };
}

/** Each output must hold the spans that were written to it, and together they must account for every span read. */
export async function verifyOutputs(
  job: Job,
  store: ObjectStore,
  { outputs, counts }: SplitResult,
  control: MergeControl,
): Promise<void> {
  let spansFound = 0;
  for (const [done, { meta, spans: spansWritten }] of outputs.entries()) {
    const outline = await checkOutline(job, { store, meta }, readAheadOf(job));
    if (!outline.index) throw new BadBlockError(meta.blockID, `its ${ROW_GROUP_INDEX_FILE} is missing`);
    const { spans } = await checkPages(job, outline, {
      onProgress: (share) => control.onProgress?.((done + share) / outputs.length),
    });
    if (spans !== spansWritten)
      throw new BadBlockError(meta.blockID, `it holds ${spans} spans, but ${spansWritten} were written`);
    spansFound += spans;
  }
  const { spansIn, duplicateSpans, droppedSpans } = counts;
  if (spansFound + duplicateSpans + droppedSpans !== spansIn) {
    throw new BadBlockError(
      outputs[0]?.meta.blockID ?? '(none)',
      `${spansFound} spans came out, but ${spansIn} went in, less ${duplicateSpans} duplicates and ${droppedSpans} drops`,
    );
  }
}

const NOWHERE: BlockSink = {
  put: async () => '',
  upload: () => ({ write: async () => {}, finish: async () => {}, abort: async () => {} }),
};

export async function checkBlock(
  job: Job,
  block: StoredBlock,
  { deep, ...options }: CheckOptions,
  control: MergeControl,
): Promise<void> {
  const outline = await checkOutline(job, block, 0);
  if (!deep) return;
  await checkPages(job, outline, {});
  // Merging a block with nothing decodes every value, in bounded memory, and shows that it can be merged.
  await mergeBlocks(
    job,
    { inputs: [block], output: { store: NOWHERE, blockID: block.meta.blockID }, options },
    control,
  );
}
