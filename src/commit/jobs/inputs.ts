import type { ObjectStore } from '../../storage/object-store.js';
import { type BlockAddress, META_FILE, NO_COMPACT_FLAG_FILE } from '../../tempo/block/keys.js';
import type { BlockMeta } from '../../tempo/block/meta.js';
import { InvalidMetaError } from '../../tempo/block/meta-json.js';
import { getLiveMeta, hasFile } from '../blocks/block-files.js';
import { parseBlockRecord } from '../blocks/block-record.js';
import { isQuarantined } from '../blocks/quarantine.js';
import type { Bucket } from '../bucket.js';
import { inParallel } from '../concurrency.js';

export type Inputs = { metas: BlockMeta[] } | { unavailable: string };

/** Reads the metas of a compaction's inputs afresh, since its plan may come from an old list. */
export async function readInputs({ store }: Bucket, tenant: string, blockIDs: string[]): Promise<Inputs> {
  const inputs = await inParallel(blockIDs, (blockID) => readInput(store, { tenantID: tenant, blockID }));
  const unavailable = inputs.find((input) => typeof input === 'string');
  return unavailable ? { unavailable } : { metas: inputs as BlockMeta[] };
}

async function readInput(store: ObjectStore, block: BlockAddress): Promise<BlockMeta | string> {
  const object = await getLiveMeta(store, block);
  if (!object) return `block ${block.blockID} is no longer live`;
  if (await hasFile(store, block, NO_COMPACT_FLAG_FILE)) return `block ${block.blockID} has a ${NO_COMPACT_FLAG_FILE}`;
  if (await isQuarantined(store, block)) return `block ${block.blockID} is in quarantine`;
  try {
    return parseBlockRecord(block, META_FILE, object).meta;
  } catch (error) {
    if (!(error instanceof InvalidMetaError)) throw error;
    // The next poll reads it again, and quarantines the block if it agrees.
    return `the ${META_FILE} of block ${block.blockID} is unreadable: ${error.message}`;
  }
}
