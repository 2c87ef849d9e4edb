import { randomUUID } from 'node:crypto';
import type { ObjectStore } from '../object-store.js';
import { type Part, partBytesNeeded, type PartSender } from '../remote/parted-upload.js';
import { md5Of } from '../remote/requests.js';
import type { AzureRequests } from './azure-requests.js';

const MAX_BLOCKS = 50_000;

/** Stages blocks, and then commits the list of them. */
export class AzurePartSender implements PartSender {
  readonly partBytes: number;
  readonly partsInFlight: number;
  readonly maxParts = MAX_BLOCKS;
  /** Staged blocks belong to the key, so without this two uploads of one key could mix theirs. */
  private readonly uploadID = randomUUID();
  private readonly blockIDs: string[] = [];

  constructor(
    private readonly store: ObjectStore,
    private readonly requests: AzureRequests,
    private readonly key: string,
    expectedBytes: number,
  ) {
    const { bufferBytes, maxBuffers } = requests.settings;
    this.partBytes = Math.max(bufferBytes, partBytesNeeded(expectedBytes, MAX_BLOCKS));
    // One buffer is being filled.
    this.partsInFlight = Math.max(1, maxBuffers - 1);
  }

  sendWhole(bytes: Uint8Array, signal: AbortSignal): Promise<string> {
    return this.store.put(this.key, bytes, signal);
  }

  async sendPart({ number, bytes }: Part, signal: AbortSignal): Promise<void> {
    const { requests, key } = this;
    // All ids of a blob must have one length.
    const id = Buffer.from(this.uploadID + String(number).padStart(6, '0')).toString('base64');
    this.blockIDs[number - 1] = id;
    const transactionalContentMD5 = md5Of(bytes);
    await requests.run(
      'PUT PART',
      key,
      ({ abortSignal }) =>
        requests.blobOf(key).stageBlock(id, bytes, bytes.length, { abortSignal, transactionalContentMD5 }),
      { signal, sentBytes: bytes.length },
    );
  }

  async complete(): Promise<void> {
    const { requests, key, blockIDs } = this;
    await requests.run('FINISH UPLOAD', key, ({ abortSignal }) =>
      requests.blobOf(key).commitBlockList(blockIDs, { abortSignal }),
    );
  }

  /** Azure has no call for this that cannot harm a blob. It drops staged blocks after a week. */
  async discard(): Promise<void> {}
}
