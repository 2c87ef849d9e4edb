import { withSideBytes } from '../../commit/blocks/condition.js';
import { findPause, listPauses } from '../../commit/control/pauses.js';
import type { Output } from '../../commit/jobs/job.js';
import { readRestorable } from '../../commit/jobs/restorable.js';
import type { BlockAddress } from '../../commit/meta.js';
import { fromUnixMillis } from '../../support/time.js';
import { copyBlock } from '../../tempo/block/copy-block.js';
import type { BlockMeta } from '../../tempo/block/meta.js';
import type { TempoBucket } from '../../tempo/bucket.js';
import type { Merger } from '../../tempo/merge/types.js';
import { readRedactedTraces } from '../../tempo/redaction/redactions.js';
import { traceFinder } from '../../tempo/redaction/search-traces.js';
import type { RestoreCopy, RestoreRequest } from './types.js';

/** What stands against every restore in a tenant. It may grow old: the commit looks for new redactions. */
export interface RestoreBars {
  isPurging: boolean;
  redactions: string[];
  /** Those of all the redactions. */
  traceIDs: string[];
}

export async function readRestoreBars({ store }: TempoBucket, tenant: string): Promise<RestoreBars> {
  const isPurging = Boolean(findPause(await listPauses(store), { kind: 'purging', tenant }));
  const { ids: redactions, traceIDs } = await readRedactedTraces(store, tenant);
  return { isPurging, redactions, traceIDs };
}

/** The expired block's meta and the redactions that it is clear of, or why it cannot come back. It writes nothing. */
export async function checkRestore(
  bucket: TempoBucket,
  merger: Merger,
  block: BlockAddress,
  bars?: RestoreBars,
): Promise<RestoreCopy<BlockMeta>> {
  const { isPurging, redactions, traceIDs } = bars ?? (await readRestoreBars(bucket, block.tenantID));
  if (isPurging) return { refused: 'its tenant is being purged' };
  const restorable = await readRestorable(bucket, block);
  if ('refused' in restorable) return restorable;

  const found = traceIDs.length > 0 ? await traceFinder(bucket, merger, traceIDs)(restorable.meta) : [];
  if (found.length > 0) return { refused: `it holds the trace ${found[0]}, which was redacted` };
  return { meta: restorable.meta, clearOf: redactions };
}

export async function copyExpired(
  bucket: TempoBucket,
  merger: Merger,
  { tenant: tenantID, block, keepMs }: RestoreRequest,
  blockID: string,
): Promise<RestoreCopy<BlockMeta>> {
  const original = await checkRestore(bucket, merger, { tenantID, blockID: block });
  if ('refused' in original) return original;
  return { meta: await copyToKeep(bucket, original.meta, blockID, keepMs), clearOf: original.clearOf };
}

/** The copy has a new id, because nothing can keep a stalled delete from taking the files under the old one. */
export async function copyToKeep(
  bucket: TempoBucket,
  original: BlockMeta,
  blockID: string,
  keepMs: number,
): Promise<Output<BlockMeta>> {
  const { store, clock } = bucket;
  const [measured] = await withSideBytes(bucket, [original]);
  await copyBlock(store, original, { tenantID: original.tenantID, blockID });
  return { ...measured, blockID, keepUntil: fromUnixMillis(clock() + keepMs), replaces: undefined };
}
