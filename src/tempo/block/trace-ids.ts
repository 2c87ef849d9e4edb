// Trace ids are held back to back in one array, 16 bytes each.

export const TRACE_ID_BYTES = 16;

export function traceIdAt(ids: Uint8Array, row: number): Uint8Array {
  return ids.subarray(row * TRACE_ID_BYTES, (row + 1) * TRACE_ID_BYTES);
}

export function compareTraceIds(first: Uint8Array, firstRow: number, second: Uint8Array, secondRow: number): number {
  const firstAt = firstRow * TRACE_ID_BYTES;
  const secondAt = secondRow * TRACE_ID_BYTES;
  for (let byte = 0; byte < TRACE_ID_BYTES; byte++) {
    const difference = first[firstAt + byte] - second[secondAt + byte];
    if (difference !== 0) return difference;
  }
  return 0;
}

/** `previous` is the id before the first of these, if there is one. */
export function areAscending(ids: Uint8Array, previous?: Uint8Array): boolean {
  if (previous && ids.length > 0 && compareTraceIds(previous, 0, ids, 0) >= 0) return false;
  for (let row = 1; row < ids.length / TRACE_ID_BYTES; row++) {
    if (compareTraceIds(ids, row - 1, ids, row) >= 0) return false;
  }
  return true;
}

export function lastTraceId(ids: Uint8Array): Uint8Array {
  return Uint8Array.from(ids.subarray(-TRACE_ID_BYTES));
}

export function formatTraceId(id: Uint8Array): string {
  return Buffer.from(id).toString('hex');
}
