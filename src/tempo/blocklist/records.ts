// Reads a block's meta.json or meta.compacted.json, and judges the block's files by it.

import { type BlockRecord, type RecordKind, recordOf, shortHashOf } from '../../commit/blocks/block-record.js';
import { InvalidMetaError } from '../../commit/errors.js';
import type { BlockAddress } from '../../commit/meta.js';
import type { ListedBlock } from '../../commit/poll/listed.js';
import type { StoredObject } from '../../storage/object-store.js';
import { toUnixNanos } from '../../support/time.js';
import { bloomFile, DATA_FILE, ROW_GROUP_INDEX_FILE } from '../block/keys.js';
import type { BlockMeta } from '../block/meta.js';
import { metaFromJson, parseMetaJson } from '../block/meta-json.js';

/** Throws `InvalidMetaError`. */
export function parseBlockRecord(block: BlockAddress, kind: RecordKind, object: StoredObject): BlockRecord<BlockMeta> {
  const json = parseMetaJson(object.bytes);
  const meta = metaFromJson(json);
  // Readers build paths from these two, and so do our jobs.
  if (meta.blockID !== block.blockID || meta.tenantID !== block.tenantID) {
    throw new InvalidMetaError(`it describes another block, ${meta.tenantID}/${meta.blockID}`);
  }
  return recordOf(meta, json, kind, object);
}

export function flawOf(
  { meta, publication }: Pick<BlockRecord<BlockMeta>, 'meta' | 'publication'>,
  files: ListedBlock,
): string | undefined {
  if (publication?.checksum && publication.checksum !== checksumOf(meta))
    return 'the times or counts in its meta have been changed';
  if (files.dataBytes === undefined) return `its ${DATA_FILE} is missing`;
  if (files.dataBytes !== meta.size)
    return `its ${DATA_FILE} has ${files.dataBytes} bytes, and should have ${meta.size}`;
  const has = (file: string): boolean => files.sizes?.[file] !== undefined;
  for (let shard = 0; shard < meta.bloomShards; shard++) if (!has(bloomFile(shard))) return 'a bloom shard is missing';
  // Tempo can do without a row-group index. Its older blocks have none, and nor have our copies of them.
  const isShort = (files.sideBytes ?? 0) < (publication?.sideBytes ?? 0);
  if (publication && !has(ROW_GROUP_INDEX_FILE) && (isShort || publication.sideBytes === undefined))
    return 'its row-group index is missing';
  return isShort ? 'its row-group index or a bloom shard is cut short' : undefined;
}

/** It does not depend on how the times are spelled. */
export function checksumOf({ totalObjects, bloomShards, startTime, endTime }: BlockMeta): string {
  return shortHashOf([totalObjects, bloomShards, toUnixNanos(startTime), toUnixNanos(endTime)]);
}
