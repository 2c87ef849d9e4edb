// Damage that keeps a file's size shows only when the block is read through.

import { readCondition } from '../../commit/blocks/condition.js';
import { quarantine } from '../../commit/blocks/quarantine.js';
import type { Compactor } from '../../commit/compactor.js';
import type { Bucket } from '../../commit/database.js';
import type { Meta } from '../../commit/meta.js';
import { announceQuarantine } from '../polling/findings.js';

/**
 * Resolves to what is wrong with a live or retired block. The quarantine mark tells the polls, which read no data,
 * that it stands in for none of the blocks that it was made from.
 */
export async function quarantineIfGarbled(
  bucket: Bucket,
  compactor: Compactor,
  meta: Meta,
): Promise<string | undefined> {
  const { store } = bucket;
  const findFault = (): Promise<string | undefined> => compactor.findDamage(bucket, meta);
  // A store can garble one read.
  const fault = (await findFault()) && (await findFault());
  // A poll sees a missing file for itself, and the block may have been rightly deleted while it was read.
  if (!fault || (await readCondition(bucket, meta)).flaw) return fault;
  await quarantine(store, meta, 'bad-data', fault);
  announceQuarantine(meta.tenantID, meta.blockID, fault);
  return fault;
}
