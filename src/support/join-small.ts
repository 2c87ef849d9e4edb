/** The same bytes in fewer parts: short ones are joined up to `bytes`. Each part lasts until the next is asked for. */
export function* joinSmall(parts: Uint8Array[], bytes: number): Generator<Uint8Array> {
  const joined = new Uint8Array(bytes);
  let filled = 0;
  for (const part of parts) {
    if (filled > 0 && filled + part.length > bytes) {
      yield joined.subarray(0, filled);
      filled = 0;
    }
    if (part.length > bytes) {
      yield part;
    } else {
      joined.set(part, filled);
      filled += part.length;
    }
  }
  if (filled > 0) yield joined.subarray(0, filled);
}
