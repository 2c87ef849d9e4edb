import { getLiveMeta, hasFile, isLive } from '../../commit/blocks/block-files.js';
import { isReusableID } from '../../commit/blocks/block-record.js';
import { withSideBytes } from '../../commit/blocks/condition.js';
import { BadBlockError } from '../../commit/errors.js';
import type { Output } from '../../commit/jobs/job.js';
import type { JobAddress } from '../../commit/layout.js';
import { type BlockAddress, blockKey } from '../../commit/meta.js';
import { logger } from '../../support/logger.js';
import { NO_COMPACT_FLAG_FILE } from '../block/keys.js';
import type { BlockMeta } from '../block/meta.js';
import { parseBlockRecord } from '../blocklist/records.js';
import type { TempoBucket } from '../bucket.js';
import { buildStampOf } from '../builder/stored/built-blocks.js';
import { mergeOptionsFor } from '../merge/options.js';
import type { Merger } from '../merge/types.js';
import { readRedaction } from './redactions.js';

export interface Rewritten {
  /** The input, and its size. */
  block: string;
  bytes: number;
  /** What was removed. */
  traces: number;
  spans: number;
  /** None if the block had no other trace. */
  outputs: Output<BlockMeta>[];
}

/** Writes and checks a copy of the block without the traces. Null if another job has the block, or has had it. */
export async function rewriteBlock(
  bucket: TempoBucket,
  merger: Merger,
  request: JobAddress,
  blockIDs: { input: string; output: string },
  signal: AbortSignal,
): Promise<Rewritten | null> {
  const { store, settings } = bucket;
  const input = { tenantID: request.tenant, blockID: blockIDs.input };
  const [stored, redaction] = [await getLiveMeta(bucket, input), await readRedaction(store, request)];
  if (!stored || !redaction) return null;
  const isFlagged = await hasFile(store, input, NO_COMPACT_FLAG_FILE);
  // Until our block-builder lifts its flag, it may build the same spans again.
  if (isFlagged && buildStampOf(stored.bytes)) return null;

  const { meta } = parseBlockRecord(input, 'meta', stored);
  const options = mergeOptionsFor(settings, request.tenant);
  const output = { store, blockID: blockIDs.output };
  try {
    const result = await merger.redact(
      { input: { store, meta }, output, traceIDs: redaction.traceIDs, options },
      { signal },
    );
    const metas = result.outputs.map((each) => ({ ...each.meta, keepUntil: meta.keepUntil }));
    const outputs = await withSideBytes(bucket, metas);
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
async function excuse(bucket: TempoBucket, input: BlockAddress, error: unknown): Promise<null> {
  if (!(error instanceof BadBlockError)) throw error;
  if (error.blockID === input.blockID && !(await isLive(bucket, input))) return null;
  throw new Error(error.message, { cause: error });
}
