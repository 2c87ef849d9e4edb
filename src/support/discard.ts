import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** Below this, fresh pages would cost more time than their release is worth. */
const LARGE_BYTES = 2 ** 22;

let closedPort: MessagePort | undefined;

/**
 * Frees buffers now, and leaves their views empty. The garbage collector would let some 64 MB of them pile up first.
 * A message to a closed port takes its buffers with it.
 */
export function discard(views: Uint8Array<ArrayBuffer>[]): void {
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(
    undefined,
    views.map((view) => view.buffer).filter((buffer) => buffer.byteLength > 0),
  );
}

/**
 * A copy whose memory, if it is large, goes back to the system when it is discarded. malloc would keep some 60 MB for
 * each thread, but a resizable buffer does not come from malloc.
 */
export function releasableCopyOf(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  if (bytes.length < LARGE_BYTES) return bytes.slice();
  const copy = new Uint8Array(new ArrayBuffer(bytes.length, { maxByteLength: bytes.length }), 0, bytes.length);
  copy.set(bytes);
  return copy;
}
