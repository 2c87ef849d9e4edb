// Damage that keeps a file's size shows only when the block is read through.

import { BadBlockError } from '../block/errors.js';
import type { BlockMeta } from '../block/meta.js';
import type { Bucket } from '../bucket/bucket.js';
import { readCondition } from '../bucket/condition.js';
import { quarantine } from '../bucket/quarantine.js';
import { mergeOptionsFor } from '../merge/options.js';
import type { Copier } from './copying.js';
import { announceQuarantine } from './findings.js';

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
