/** The size of the largest payload anywhere in a history. */
export function largestPayload(value: unknown): number {
  if (value instanceof Uint8Array) return value.length;
  if (!value || typeof value !== 'object') return 0;
  return Object.values(value).reduce((most: number, inner) => Math.max(most, largestPayload(inner)), 0);
}
