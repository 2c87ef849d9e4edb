export const DATA_FILE = 'data.parquet';
export const ROW_GROUP_INDEX_FILE = 'index';
export const META_FILE = 'meta.json';
export const COMPACTED_META_FILE = 'meta.compacted.json';
export const NO_COMPACT_FLAG_FILE = 'nocompact.flg';

export function bloomFile(shard: number): string {
  return `bloom-${shard}`;
}
