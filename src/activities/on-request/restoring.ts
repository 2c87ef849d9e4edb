import { withSideBytes } from '../../commit/blocks/condition.js';
import type { Bucket } from '../../commit/bucket.js';
import { findPause, listPauses } from '../../commit/control/pauses.js';
import { readRestorable } from '../../commit/jobs/restorable.js';
import type { Output } from '../../commit/types.js';
import { fromUnixMillis } from '../../support/time.js';
import { copyBlock } from '../../tempo/block/copy-block.js';
import type { BlockAddress } from '../../tempo/block/keys.js';
import type { BlockMeta } from '../../tempo/block/meta.js';
import type { Merger } from '../../tempo/merge/types.js';
import { listRedactions, readRedaction } from '../../tempo/redaction/redactions.js';
import { traceFinder } from './redacting.js';
import type { RestoreCopy, RestoreRequest } from './types.js';

/** What stands against every restore in a tenant. It may grow old: the commit looks for new redactions. */
export interface RestoreBars {
  isPurging: boolean;
  redactions: string[];
  /** Those of all the redactions. */
  traceIDs: string[];
}

export async function readRestoreBars({ store }: Bucket, tenant: string): Promise<RestoreBars> {
  const isPurging = Boolean(findPause(await listPauses(store), { kind: 'purging', tenant }));
  const [redactions, traceIDs]: [string[], Set<string>] = [[], new Set()];
  for (const id of await listRedactions(store, tenant)) {
    const redaction = await readRedaction(store, { tenant, id });
    if (redaction) redactions.push(id);
    for (const traceID of redaction?.traceIDs ?? []) traceIDs.add(traceID);
  }
  return { isPurging, redactions, traceIDs: [...traceIDs] };
}

/** The expired block's meta and the redactions that it is clear of, or why it cannot come back. It writes nothing. */
export async function checkRestore(
  bucket: Bucket,
  merger: Merger,
  block: BlockAddress,
  bars?: RestoreBars,
): Promise<RestoreCopy> {
  const { isPurging, redactions, traceIDs } = bars ?? (await readRestoreBars(bucket, block.tenantID));
  if (isPurging) return { refused: 'its tenant is being purged' };
  const restorable = await readRestorable(bucket.store, block);
  if ('refused' in restorable) return restorable;

  const found = traceIDs.length > 0 ? await traceFinder(bucket, merger, traceIDs)(restorable.meta) : [];
  if (found.length > 0) return { refused: `it holds the trace ${found[0]}, which was redacted` };
  return { meta: restorable.meta, clearOf: redactions };
}

export async function copyExpired(
  bucket: Bucket,
  merger: Merger,
  { tenant: tenantID, block, keepMs }: RestoreRequest,
  blockID: string,
): Promise<RestoreCopy> {
  const original = await checkRestore(bucket, merger, { tenantID, blockID: block });
  if ('refused' in original) return original;
  return { meta: await copyToKeep(bucket, original.meta, blockID, keepMs), clearOf: original.clearOf };
}

/** The copy has a new id, because nothing can keep a stalled delete from taking the files under the old one. */
export async function copyToKeep(
  { store, clock }: Bucket,
  original: BlockMeta,
  blockID: string,
  keepMs: number,
): Promise<Output> {
  const [measured] = await withSideBytes(store, [original]);
  await copyBlock(store, original, { tenantID: original.tenantID, blockID });
  return { ...measured, blockID, keepUntil: fromUnixMillis(clock() + keepMs), replaces: undefined };
}
