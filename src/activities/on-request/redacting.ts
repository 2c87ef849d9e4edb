import { getLiveMeta, hasFile, isLive } from '../../commit/blocks/block-files.js';
import { isReusableID, parseBlockRecord } from '../../commit/blocks/block-record.js';
import { withSideBytes } from '../../commit/blocks/condition.js';
import type { Bucket } from '../../commit/bucket.js';
import { BadBlockError } from '../../commit/errors.js';
import { pollTenant } from '../../commit/poll/poll-tenant.js';
import type { Settings } from '../../config/settings.js';
import { logger } from '../../support/logger.js';
import { type BlockAddress, blockKey, META_FILE, NO_COMPACT_FLAG_FILE } from '../../tempo/block/keys.js';
import { buildStampOf } from '../../tempo/builder/stored/built-blocks.js';
import { mergeOptionsFor } from '../../tempo/merge/options.js';
import { type Merger, MergeRefusedError } from '../../tempo/merge/types.js';
import { closeRedactions, listRedactions, readRedaction } from '../../tempo/redaction/redactions.js';
import {
  type FindTraces,
  searchTenant,
  settleRestores,
  type TraceSearch,
} from '../../tempo/redaction/search-traces.js';
import { dueForDeletion } from '../due.js';
import type { Aftermath, RedactionRequest, RedactionScan, RewrittenBlock } from './types.js';

const MAX_BLOCKS_PER_SCAN = 50;
/** One poll starts the grace period, one ends it, and one finds the block overdue. The fourth is the delete's. */
const POLLS_UNTIL_DELETED = 4;

export function traceFinder({ store, settings }: Bucket, merger: Merger, traceIDs: string[]): FindTraces {
  return (meta) =>
    merger.findTraces({ store, meta }, traceIDs, mergeOptionsFor(settings, meta.tenantID)).catch((error: unknown) => {
      // A format that we cannot read is one block's fault, like damage, and must not end the search.
      throw error instanceof MergeRefusedError ? new BadBlockError(meta.blockID, error.message) : error;
    });
}

/** When a running Tamp will have deleted a block that is retired by `now`. */
function deletedBy({ retention, poll }: Settings, now: number): number {
  return now + retention.graceMs + POLLS_UNTIL_DELETED * poll.intervalMs;
}

/** Writes the index, lists the tenant afresh and says which live blocks hold a trace. If none does, that is the end. */
export async function scanForTraces(
  bucket: Bucket,
  merger: Merger,
  request: RedactionRequest,
  skipped: string[],
): Promise<RedactionScan> {
  const { tenant } = request;
  const redaction = await readRedaction(bucket.store, request);
  if (!redaction) throw new Error(`the record of redaction ${request.id} is gone`);
  const known = await listRedactions(bucket.store, tenant);
  const search = await searchAfresh(bucket, merger, request, redaction.traceIDs);
  const holders = search.live.map(({ block }) => block).filter((block) => !skipped.includes(block));
  // The workflow reports these only if they are still so when it gives up.
  const inFlux = search.inFlux.map((block) => ({ block, message: 'it may hold a trace, and is not retired yet' }));
  const blocks = holders.slice(0, MAX_BLOCKS_PER_SCAN);
  const scan: RedactionScan = {
    blocks,
    editions: Object.fromEntries(blocks.map((block) => [block, search.editions[block]])),
    moreBlocks: Math.max(0, holders.length - MAX_BLOCKS_PER_SCAN),
    unsearchable: [...search.unsearchable, ...inFlux].slice(0, MAX_BLOCKS_PER_SCAN),
    isStale: search.isStale,
  };
  if (search.live.length > 0 || search.unsearchable.length > 0 || search.isStale) return scan;

  const copies = search.retired.map(({ block }) => block);
  const barred = [...copies, ...search.lost];
  await closeRedactions(bucket.store, tenant, known, { traceIDs: redaction.traceIDs, copies: barred });
  delete bucket.memory.get(tenant)?.searched;
  const goneBy = copies.length > 0 ? deletedBy(bucket.settings, bucket.clock()) : undefined;
  const aftermath: Aftermath = {
    retiredBlocks: copies.length,
    goneBy,
    keptBlock: search.kept[0],
    unfinishedBlocks: search.unfinishedBlocks,
  };
  return { ...scan, aftermath };
}

async function searchAfresh(
  bucket: Bucket,
  merger: Merger,
  { tenant, id }: RedactionRequest,
  traceIDs: string[],
): Promise<TraceSearch> {
  await settleRestores(bucket, tenant);
  await pollTenant(bucket, tenant);

  // A block never changes, so a later scan searches only new ones, and keeps up with the merges.
  const memory = bucket.memory.get(tenant);
  const searched = memory?.searched?.redaction === id ? memory.searched : { redaction: id, found: new Map() };
  if (memory) memory.searched = searched;
  const find = traceFinder(bucket, merger, traceIDs);
  const findOnce: FindTraces = async (meta) => {
    if (!searched.found.has(meta.blockID)) searched.found.set(meta.blockID, await find(meta));
    return searched.found.get(meta.blockID);
  };
  return searchTenant(bucket, tenant, findOnce, await dueForDeletion(bucket, tenant, bucket.clock()));
}

/** Writes and checks a copy of the block without the traces. Null if another job has the block, or has had it. */
export async function rewriteBlock(
  bucket: Bucket,
  merger: Merger,
  request: RedactionRequest,
  blockIDs: { input: string; output: string },
  signal: AbortSignal,
): Promise<RewrittenBlock | null> {
  const { store, settings } = bucket;
  const input = { tenantID: request.tenant, blockID: blockIDs.input };
  const [stored, redaction] = [await getLiveMeta(store, input), await readRedaction(store, request)];
  if (!stored || !redaction) return null;
  const isFlagged = await hasFile(store, input, NO_COMPACT_FLAG_FILE);
  // Until our block-builder lifts its flag, it may build the same spans again.
  if (isFlagged && buildStampOf(stored.bytes)) return null;

  const { meta } = parseBlockRecord(input, META_FILE, stored);
  const options = mergeOptionsFor(settings, request.tenant);
  const output = { store, blockID: blockIDs.output };
  try {
    const result = await merger.redact(
      { input: { store, meta }, output, traceIDs: redaction.traceIDs, options },
      { signal },
    );
    const metas = result.outputs.map((each) => ({ ...each.meta, keepUntil: meta.keepUntil }));
    const outputs = await withSideBytes(store, metas);
    await merger.verifySplit(store, result, options, { signal });
    // Tempo's builder lifts its flag under the old id, so on the copy it would stay for good.
    if (isFlagged && !isReusableID(input.blockID))
      for (const each of outputs) await store.put(blockKey(each, NO_COMPACT_FLAG_FILE), new Uint8Array());

    const { tracesIn, tracesOut, droppedSpans: spans } = result.counts;
    logger.info({ tenant: request.tenant, job: request.id, block: input.blockID, spans }, 'Rewrote a block');
    return { block: input.blockID, bytes: meta.size, traces: tracesIn - tracesOut, spans, outputs };
  } catch (error) {
    return excuse(bucket, input, error);
  }
}

/** An input's files may be missing because it was replaced. Any other fault may be the store's, and is tried again. */
async function excuse({ store }: Bucket, input: BlockAddress, error: unknown): Promise<null> {
  if (!(error instanceof BadBlockError)) throw error;
  if (error.blockID === input.blockID && !(await isLive(store, input))) return null;
  throw new Error(error.message, { cause: error });
}
