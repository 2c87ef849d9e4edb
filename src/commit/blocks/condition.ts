// Whether a block is whole. Every guard that rests on another copy of the data asks here.

import { LinkError } from '../../storage/object-store.js';
import { inParallel } from '../concurrency.js';
import type { BlockAccess, Database } from '../database.js';
import type { Output } from '../jobs/job.js';
import type { BlockAddress, Meta } from '../meta.js';
import type { ListedBlock } from '../poll/listed.js';
import { listBlock } from '../poll/listing.js';
import { STORE_CLOCK_RESOLUTION_MS } from '../store-clock.js';
import { readRecord } from './block-files.js';
import type { BlockRecord } from './block-record.js';
import { isQuarantined } from './quarantine.js';

export interface Condition {
  blockID: string;
  /** From its marker, or else its meta. Absent if it has neither, or none that parses. */
  record?: BlockRecord;
  /** The version of its marker, even of one that does not parse. */
  marker?: string;
  /** Its format is unknown, so it cannot be copied, and any of its files may be its data. */
  isOpaque: boolean;
  /** Whether anything is left that a delete would destroy. */
  hasData: boolean;
  /** Whether its data has the size that its meta gives. */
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
  database: Database,
  blockID: string,
  record: BlockRecord | undefined,
  files: ListedBlock,
  isQuarantined: boolean,
): Condition {
  const isOpaque = record !== undefined && database.familyOf(record.meta) === undefined;
  return {
    blockID,
    record,
    marker: record?.marker?.version ?? files.marker?.version,
    isOpaque,
    hasData: isOpaque || Boolean(files.hasData),
    hasAllItsData: record !== undefined && files.dataBytes === record.meta.size,
    flaw: flawIn(database, record, files),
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
export async function readCondition(bucket: BlockAccess, block: BlockAddress): Promise<Condition> {
  try {
    const live = await readRecord(bucket, block, 'meta');
    const retired = await readRecord(bucket, block, 'marker');
    const [files, hasMark] = [await listBlock(bucket, block), await isQuarantined(bucket.store, block)];
    // A marker that was written meanwhile must not pass for one that does not parse, which a revival may overwrite.
    const isNew = files.marker !== undefined && files.marker.version !== retired?.marker?.version;
    const latest = isNew ? await readRecord(bucket, block, 'marker') : retired;
    return conditionOf(bucket.database, block.blockID, latest ?? retired ?? live, files, hasMark);
  } catch (error) {
    if (!(error instanceof LinkError)) throw error;
    return conditionOf(bucket.database, block.blockID, undefined, { newestAt: 0, isLinked: true }, false);
  }
}

/** For just before new blocks are verified. From then on, a filter or an index that is cut short is noticed. */
export function withSideBytes<M extends Meta>(bucket: BlockAccess, metas: M[]): Promise<Output<M>[]> {
  return inParallel(metas, async (meta) => ({ ...meta, sideBytes: (await listBlock(bucket, meta)).sideBytes }));
}

export function flawIn(database: Database, record: BlockRecord | undefined, files: ListedBlock): string | undefined {
  if (files.isLinked) return 'it is a symbolic link, or holds one';
  if (!record) return files.hasContent || files.meta || files.marker ? 'it has no sound meta' : 'it is missing';
  return database.flawOf(record, files);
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
