import type { ByteSource } from '../../../parquet/format.js';
import { readFully } from '../../../support/files.js';

/** The unit in which inputs are fetched and held: one request each. */
export const SEGMENT_BYTES = 4 * 2 ** 20;

/** A spooled range of a file, in a form that can be sent to another thread. */
export interface SpoolView {
  memory: SharedArrayBuffer;
  scratchDescriptor?: number;
  firstSegment: number;
  /** Where each segment lies. Slots are numbered through the memory, and then on through the scratch file. */
  slots: number[];
}

export function spoolReaderOf({ memory, scratchDescriptor, firstSegment, slots }: SpoolView): ByteSource {
  function readWithinSegment(offset: number, target: Uint8Array): void {
    const slot = slots[Math.floor(offset / SEGMENT_BYTES) - firstSegment];
    if (slot === undefined) throw new Error(`byte ${offset} is not spooled`);
    const position = slot * SEGMENT_BYTES + (offset % SEGMENT_BYTES);
    if (position < memory.byteLength) {
      // Unlike `set`, this copies shared memory at full speed when the two ends are aligned differently.
      const source = Buffer.from(memory, position, target.length);
      Buffer.from(target.buffer, target.byteOffset, target.length).fill(source);
    } else {
      readFully(scratchDescriptor!, target, position - memory.byteLength);
    }
  }

  return {
    read(offset, target) {
      for (let done = 0; done < target.length;) {
        const length = Math.min(target.length - done, SEGMENT_BYTES - ((offset + done) % SEGMENT_BYTES));
        readWithinSegment(offset + done, target.subarray(done, done + length));
        done += length;
      }
    },
  };
}
