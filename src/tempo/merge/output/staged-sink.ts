import type { Upload } from '../../../storage/object-store.js';
import { readFully, writeFully } from '../../../support/files.js';
import { ScratchError } from '../../../support/scratch-file.js';
import type { BlockSink } from '../../block/block-writer.js';
import type { Spool } from '../input/spool.js';

const COPY_BYTES = 2 ** 20;

async function send(descriptor: number, size: number, upload: Upload): Promise<void> {
  const buffer = new Uint8Array(COPY_BYTES);
  for (let done = 0; done < size; done += COPY_BYTES) {
    const part = buffer.subarray(0, Math.min(COPY_BYTES, size - done));
    readFully(descriptor, part, done);
    await upload.write(part);
  }
  await upload.finish();
}

/** Collects each upload in a scratch file, and sends it when it is finished. An open upload holds megabytes of parts. */
export function stagedSink(sink: BlockSink, spool: Spool): BlockSink {
  return {
    put: (key, bytes) => sink.put(key, bytes),
    upload(key) {
      const descriptor = spool.openScratch();
      let size = 0;
      let upload: Upload | undefined;
      return {
        async write(bytes) {
          try {
            writeFully(descriptor, bytes, size);
          } catch (error) {
            throw new ScratchError(spool.scratchDir, error);
          }
          size += bytes.length;
        },
        async finish() {
          await send(descriptor, size, (upload = sink.upload(key, size)));
          spool.closeScratch(descriptor);
        },
        abort: async () => upload?.abort(),
      };
    },
  };
}
