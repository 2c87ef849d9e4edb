import { createHash } from 'node:crypto';
import type { FileMetadata } from '@google-cloud/storage';
import type { ObjectStore } from '../object-store.js';
import type { Part, PartSender } from '../remote/parted-upload.js';
import { readReplyText } from '../remote/reply-body.js';
import { failedWith } from '../remote/request-error.js';
import type { Attempt } from '../remote/requests.js';
import { GarbledUploadError, type GcsRequests } from './gcs-requests.js';

/** Every chunk but the last must be a multiple of this. */
const CHUNK_UNIT_BYTES = 256 * 1024;
const DEFAULT_CHUNK_BYTES = 40 * CHUNK_UNIT_BYTES;
const RESUME_INCOMPLETE = 308;
const CANCELLED = 499;

/** A resumable upload: one session, which takes its chunks in order. */
export class GcsPartSender implements PartSender {
  readonly partBytes: number;
  readonly partsInFlight = 1;
  readonly maxParts = Infinity;
  private readonly md5 = createHash('md5');
  /** Whoever has this address can write the object, so it stays out of messages. */
  private session?: URL;

  constructor(
    private readonly store: ObjectStore,
    private readonly requests: GcsRequests,
    private readonly key: string,
  ) {
    const wantedBytes = requests.settings.chunkBufferBytes || DEFAULT_CHUNK_BYTES;
    this.partBytes = Math.ceil(wantedBytes / CHUNK_UNIT_BYTES) * CHUNK_UNIT_BYTES;
  }

  sendWhole(bytes: Uint8Array, signal: AbortSignal): Promise<string> {
    return this.store.put(this.key, bytes, signal);
  }

  async sendPart(part: Part, signal: AbortSignal): Promise<void> {
    this.session ??= await this.openSession();
    this.md5.update(part.bytes);
    const md5 = part.isLast ? this.md5.digest('base64') : undefined;
    const end = part.offset + part.bytes.length;
    const options = { signal, sentBytes: part.bytes.length };

    // GCS may keep only the start of a chunk, and says how much. It ignores bytes that a retry sends again.
    for (let kept = part.offset; kept < end;) {
      kept = await this.requests.run(
        'PUT PART',
        this.key,
        (attempt) => this.sendRest(part, kept, md5, attempt),
        options,
      );
    }
    if (part.isLast) this.session = undefined;
  }

  /** The last chunk has made the object. */
  async complete(): Promise<void> {}

  async discard(): Promise<void> {
    const { requests, session: url } = this;
    if (!url) return;
    try {
      await requests.run('ABORT UPLOAD', this.key, async (attempt) =>
        readReplyText(await requests.transfer({ method: 'DELETE', url, accepts: CANCELLED }, attempt)),
      );
    } catch (error) {
      if (!failedWith(error, 404, 410)) throw error;
    }
    this.session = undefined;
  }

  private openSession(): Promise<URL> {
    const { requests, key } = this;
    const url = requests.uploadUrl(key, { uploadType: 'resumable' });
    const body = [Buffer.from(JSON.stringify(requests.metadataOf(key)))];
    return requests.run('START UPLOAD', key, async (attempt) => {
      const headers = { 'content-type': 'application/json' };
      const reply = await requests.transfer({ method: 'POST', url, headers, body }, attempt);
      await readReplyText(reply);
      if (!reply.headers.location) throw new Error('the reply names no upload session');
      // Our credentials go with each chunk, and so only to the endpoint that they are meant for.
      const { pathname, search } = new URL(reply.headers.location, url);
      return new URL(url.origin + pathname + search);
    });
  }

  /** Resolves to the number of the object's bytes that GCS now has. `md5` comes with the last part. */
  private async sendRest(part: Part, from: number, md5: string | undefined, attempt: Attempt): Promise<number> {
    const end = part.offset + part.bytes.length;
    const headers = {
      'content-range': `bytes ${from}-${end - 1}/${part.isLast ? end : '*'}`,
      ...(md5 && { 'x-goog-hash': `md5=${md5}` }),
    };
    const body = [part.bytes.subarray(from - part.offset)];
    const transfer = { method: 'PUT', url: this.session!, headers, body, accepts: RESUME_INCOMPLETE };
    const reply = await this.requests.transfer(transfer, attempt);
    const answer = await readReplyText(reply);

    if (reply.statusCode === RESUME_INCOMPLETE) {
      const kept = Number(/^bytes=0-(\d+)$/.exec(reply.headers.range ?? '')?.[1] ?? -1) + 1;
      if (kept <= from || kept > end || (part.isLast && kept === end)) {
        throw new Error(`the store has ${kept} bytes of an upload of ${end}, and has not finished it`);
      }
      return kept;
    }
    const { size, md5Hash = md5 } = JSON.parse(answer) as FileMetadata;
    if (!part.isLast || Number(size) !== end || md5Hash !== md5)
      throw new GarbledUploadError('the store has other bytes than we sent');
    return end;
  }
}
