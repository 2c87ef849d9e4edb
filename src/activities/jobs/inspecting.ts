// Damage that keeps a file's size shows only when the block is read through.

import { readCondition } from '../../commit/blocks/condition.js';
import { quarantine } from '../../commit/blocks/quarantine.js';
import type { Bucket } from '../../commit/bucket.js';
import { BadBlockError } from '../../commit/errors.js';
import type { BlockMeta } from '../../tempo/block/meta.js';
import { mergeOptionsFor } from '../../tempo/merge/options.js';
import type { Copier } from '../../tempo/redaction/clean-copies.js';
import { announceQuarantine } from '../polling/findings.js';

/**
 * Resolves to what is wrong with a live or retired block. The quarantine mark tells the polls, which read no data,
 * that it stands in for none of the blocks that it was made from.
 */
export async function quarantineIfGarbled(
  { store, settings }: Bucket,
  { merger, mergeSlots }: Copier,
  meta: BlockMeta,
): Promise<string | undefined> {
  const options = { ...mergeOptionsFor(settings, meta.tenantID), deep: true };
  const findFault = (): Promise<string | undefined> =>
    mergeSlots(() => merger.inspect({ store, meta }, options)).then(
      () => undefined,
      (error: unknown) => (error instanceof BadBlockError ? error.reason : Promise.reject(error)),
    );
  // A store can garble one read.
  const fault = (await findFault()) && (await findFault());
  // A poll sees a missing file for itself, and the block may have been rightly deleted while it was read.
  if (!fault || (await readCondition(store, meta)).flaw) return fault;
  await quarantine(store, meta, 'bad-data', fault);
  announceQuarantine(meta.tenantID, meta.blockID, fault);
  return fault;
}
