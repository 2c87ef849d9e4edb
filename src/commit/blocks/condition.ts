// Whether a block is whole. Every guard that rests on another copy of the data asks here.

import { LinkError, type ObjectStore } from '../../storage/object-store.js';
import { type BlockAddress, COMPACTED_META_FILE, DATA_FILE, META_FILE } from '../../tempo/block/keys.js';
import { type BlockMeta, isKnownFormat } from '../../tempo/block/meta.js';
import { inParallel } from '../concurrency.js';
import { listBlock, type ListedBlock } from '../poll/listing.js';
import { STORE_CLOCK_RESOLUTION_MS } from '../store-clock.js';
import type { Output } from '../types.js';
import { type BlockRecord, checksumOf, readRecord } from './block-record.js';
import { isQuarantined } from './quarantine.js';

export interface Condition {
  blockID: string;
  /** From its marker, or else its meta. Absent if it has neither, or none that parses. */
  record?: BlockRecord;
  /** The version of its marker, even of one that does not parse. */
  marker?: string;
  /** Whether anything is left that a delete would destroy. */
  hasData: boolean;
  /** Whether `data.parquet` has the size that its meta gives. */
  hasAllItsData: boolean;
  /** What is wrong with its files. Damage that keeps their sizes shows only when they are read. */
  flaw?: string;
  /** When its meta or its marker was written, which comes after the rest, and when anything but a marker last was. */
  written?: { metaAt: number; lastAt: number };
  isQuarantined: boolean;
  /** Behind a symbolic link it may be whole or not, so it neither stands in for another block nor is replaced. */
  isLinked?: boolean;
}

export function conditionOf(
  blockID: string,
  record: BlockRecord | undefined,
  files: ListedBlock,
  isQuarantined: boolean,
): Condition {
  const isOpaque = record !== undefined && !isKnownFormat(record.meta.format);
  return {
    blockID,
    record,
    marker: record?.marker?.version ?? files.marker?.version,
    hasData: isOpaque || Boolean(files.hasData),
    hasAllItsData: record !== undefined && files.dataBytes === record.meta.size,
    flaw: flawOf(record, files),
    written: writeTimesOf(files),
    isQuarantined,
    isLinked: files.isLinked,
  };
}

function writeTimesOf({ meta, marker, newestAt, contentAt = 0 }: ListedBlock): Condition['written'] {
  if (marker) return { metaAt: marker.modifiedAt, lastAt: contentAt };
  return meta && { metaAt: meta.modifiedAt, lastAt: newestAt };
}

/** The meta is read first, since the marker is written before the meta is deleted. */
export async function readCondition(store: ObjectStore, block: BlockAddress): Promise<Condition> {
  try {
    const live = await readRecord(store, block, META_FILE);
    const retired = await readRecord(store, block, COMPACTED_META_FILE);
    const [files, hasMark] = [await listBlock(store, block), await isQuarantined(store, block)];
    // A marker that was written meanwhile must not pass for one that does not parse, which a revival may overwrite.
    const isNew = files.marker !== undefined && files.marker.version !== retired?.marker?.version;
    const latest = isNew ? await readRecord(store, block, COMPACTED_META_FILE) : retired;
    return conditionOf(block.blockID, latest ?? retired ?? live, files, hasMark);
  } catch (error) {
    if (!(error instanceof LinkError)) throw error;
    return conditionOf(block.blockID, undefined, { newestAt: 0, isLinked: true }, false);
  }
}

/** For just before new blocks are verified. From then on, a bloom shard or an index that is cut short is noticed. */
export function withSideBytes(store: ObjectStore, metas: BlockMeta[]): Promise<Output[]> {
  return inParallel(metas, async (meta) => ({ ...meta, sideBytes: (await listBlock(store, meta)).sideBytes }));
}

export function flawOf(record: BlockRecord | undefined, files: ListedBlock): string | undefined {
  if (files.isLinked) return 'it is a symbolic link, or holds one';
  if (!record) return files.hasContent || files.meta || files.marker ? 'it has no sound meta' : 'it is missing';
  const { meta, publication } = record;
  if (publication?.checksum && publication.checksum !== checksumOf(meta))
    return 'the times or counts in its meta have been changed';
  if (files.dataBytes === undefined) return `its ${DATA_FILE} is missing`;
  if (files.dataBytes !== meta.size)
    return `its ${DATA_FILE} has ${files.dataBytes} bytes, and should have ${meta.size}`;
  if ((files.bloomShards ?? 0) < meta.bloomShards) return 'a bloom shard is missing';
  // Tempo can do without a row-group index. Its older blocks have none, and nor have our copies of them.
  const isShort = (files.sideBytes ?? 0) < (publication?.sideBytes ?? 0);
  if (publication && !files.hasIndex && (isShort || publication.sideBytes === undefined))
    return 'its row-group index is missing';
  return isShort ? 'its row-group index or a bloom shard is cut short' : undefined;
}

/** `retiredAt` is the time of its input's marker, which was written after all of it, and may be rounded down. */
export function wasOverwritten({ written }: Condition, retiredAt = Infinity): boolean {
  if (!written) return false;
  return written.lastAt > written.metaAt || written.lastAt >= retiredAt + STORE_CLOCK_RESOLUTION_MS;
}

/** Why the block cannot be relied on. */
export function describeDamage({ flaw, record }: Condition): string {
  if (flaw) return flaw;
  return record?.retirement?.onlyFrom ? 'it was damaged, and only a part of it came back' : 'it is in quarantine';
}
