export const BLOCK_FORMATS = ['vParquet3', 'vParquet4', 'vParquet5'] as const;
export type BlockFormat = (typeof BLOCK_FORMATS)[number];

/** Tempo's short keys: scope (default span), name, type (default string), options. */
export interface DedicatedColumn {
  s?: string;
  n: string;
  t?: string;
  o?: string[];
}

/** A block's meta.json, with Tempo's key names. Numbers that Tempo omits when zero are always present here. */
export interface BlockMeta {
  /** Not always one of BLOCK_FORMATS: other formats are indexed and expired, but never merged. */
  format: string;
  blockID: string;
  tenantID: string;
  /** RFC 3339 with up to nine fractional digits, kept as written because a Date would lose the nanoseconds. */
  startTime: string;
  endTime: string;
  totalObjects: number;
  size: number;
  compactionLevel: number;
  indexPageSize: number;
  totalRecords: number;
  bloomShards: number;
  footerSize: number;
  /** Order is data: it assigns the slots. Metas share equal lists, so never change one in place. */
  dedicatedColumns: DedicatedColumn[];
  replicationFactor: number;
  /** The blocks that this one supersedes. Tempo ignores the key. */
  replaces?: string[];
  /** Present if every trace in the block belongs to one shard. Stored as `tampShard`, which Tempo ignores. */
  shard?: Shard;
  /** Until this time, RFC 3339, a restored block is neither merged nor expired. Stored as `tampKeepUntil`. */
  keepUntil?: string;
}

export interface Shard {
  /** From 0 up. */
  index: number;
  count: number;
}

/** Such as "shard 1 of 4" for the first, and empty for a block that was never split. */
export function shardNameOf({ shard }: Pick<BlockMeta, 'shard'>): string {
  return shard ? `shard ${shard.index + 1} of ${shard.count}` : '';
}

export function isKnownFormat(format: string): format is BlockFormat {
  return (BLOCK_FORMATS as readonly string[]).includes(format);
}

/** Equal for two blocks exactly when their files have the same columns, with the same meaning. */
export function layoutOf(meta: BlockMeta): string {
  const columns = meta.dedicatedColumns.map(({ s, n, t, o }) => [s ?? 'span', n, t ?? 'string', o ?? []]);
  return JSON.stringify([meta.format, columns]);
}
