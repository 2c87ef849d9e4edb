/** The `index` object: the last trace id of each row group. */
export function serializeRowGroupIndex(lastIds: Uint8Array[]): Uint8Array {
  return Buffer.from(JSON.stringify({ rowGroups: lastIds.map((id) => Buffer.from(id).toString('base64')) }));
}

/** Tempo's own index may have one entry too many, as its `totalRecords` may. */
export function indexAgrees(stored: Uint8Array, lastIds: Uint8Array[], isExact: boolean): boolean {
  try {
    const { rowGroups } = JSON.parse(Buffer.from(stored).toString()) as { rowGroups: unknown[] };
    if (isExact && rowGroups.length !== lastIds.length) return false;
    return lastIds.every((id, position) => rowGroups[position] === Buffer.from(id).toString('base64'));
  } catch {
    return false;
  }
}
