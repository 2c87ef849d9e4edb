import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** A collection takes about a millisecond, and compressing this much some sixty. */
const MOST_BYTES = 2 ** 23;

let bytesSinceCollection = 0;
type Collect = (options: { type: 'minor' }) => void;

let collect: Collect | undefined;

/** Counts a buffer from a native library. Only a garbage collection frees those, and their size does not bring one on. */
export function countNativeBuffer<Bytes extends Uint8Array>(bytes: Bytes): Bytes {
  bytesSinceCollection += bytes.length;
  return bytes;
}

/** The buffers are freed on the next turn of the event loop. */
export function collectNativeGarbage(): void {
  if (bytesSinceCollection < MOST_BYTES) return;
  bytesSinceCollection = 0;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as Collect;
  }
  // They die young. A full collection would also throw away optimised code, and cost a third more CPU.
  collect({ type: 'minor' });
}
