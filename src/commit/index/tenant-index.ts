import type { StoredMeta } from '../../tempo/block/meta-json.js';
import type { BlockRecord } from '../blocks/block-record.js';

/** The snapshot that both index files hold. Times are RFC 3339. */
export interface TenantIndex {
  createdAt: string;
  live: IndexEntry[];
  compacted: CompactedEntry[];
}

export interface IndexEntry {
  meta: StoredMeta;
  /** Written to the JSON index only, for a restart to begin from. */
  record?: BlockRecord;
}

export interface CompactedEntry extends IndexEntry {
  compactedTime: string;
}

/** An index is encoded in pieces, since the whole would take several times the memory of the tenant's metas. */
export const ENTRIES_PER_PIECE = 1000;

const MEBIBYTE = 1 << 20;

/** As stored. It leaves room for more blocks than one process can poll in one tenant. */
export const MAX_INDEX_FILE_BYTES = 64 * MEBIBYTE;

/** What an index file of this size may decompress to. The most is about the longest string that Node can hold. */
export function maxIndexBytes(compressedBytes: number): number {
  return Math.min(500 * MEBIBYTE, Math.max(32 * MEBIBYTE, 256 * compressedBytes));
}

/** The file is too large, or was read in full and is not a tenant index. */
export class InvalidIndexError extends Error {
  override readonly name = 'InvalidIndexError';
}
