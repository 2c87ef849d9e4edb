import { createHash } from 'node:crypto';
import { type BlockMeta, isKnownFormat, layoutOf } from './meta.js';

/** Metas share their lists of columns, so each is spelt out once, and as a short digest. */
const columnKeys = new WeakMap<BlockMeta['dedicatedColumns'], string>();

/** Tempo's three rules: blocks are merged only if their format, replication factor and dedicated columns agree. */
export function familyOf(meta: BlockMeta): string | undefined {
  return isKnownFormat(meta.format) ? `${meta.format}/${meta.replicationFactor}/${columnsKeyOf(meta)}/` : undefined;
}

function columnsKeyOf(meta: BlockMeta): string {
  if (meta.dedicatedColumns.length === 0) return '';
  let key = columnKeys.get(meta.dedicatedColumns);
  if (!key) {
    key = createHash('sha256')
      .update(layoutOf({ ...meta, format: '' }))
      .digest('base64');
    columnKeys.set(meta.dedicatedColumns, key);
  }
  return key;
}
