import type { Upload } from '../object-store.js';

export const MIB = 1 << 20;

export interface Part {
  /** From 1. */
  number: number;
  offset: number;
  bytes: Buffer;
  isLast: boolean;
}

/** One backend's way to send one object in parts. */
export interface PartSender {
  readonly partBytes: number;
  readonly partsInFlight: number;
  readonly maxParts: number;
  /** For an object that fits in one part, in place of the other calls. */
  sendWhole(bytes: Uint8Array, signal: AbortSignal): Promise<unknown>;
  sendPart(part: Part, signal: AbortSignal): Promise<void>;
  /** Makes the object appear, unless its last part did. */
  complete(totalBytes: number): Promise<void>;
  /** Frees the parts. Does nothing if there are none, or after `complete`. */
  discard(): Promise<void>;
}

/** The least part size, in whole MiB, that leaves room for an object twice as large as expected. */
export function partBytesNeeded(expectedBytes: number, maxParts: number): number {
  return Math.ceil((2 * expectedBytes) / maxParts / MIB) * MIB;
}

/** Sends parts of one size in the background, and holds at most one more than it has in flight. */
export class PartedUpload implements Upload {
  readonly partBytes: number;
  private readonly cancellation = new AbortController();
  private readonly inFlight = new Set<Promise<void>>();
  private readonly bufferPool: Buffer[] = [];
  private buffer?: Buffer;
  private filled = 0;
  private partCount = 0;
  private totalBytes = 0;
  private ended = false;

  constructor(
    private readonly key: string,
    private readonly sender: PartSender,
  ) {
    this.partBytes = sender.partBytes;
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.checkOpen();
    for (let copied = 0; copied < bytes.length;) {
      if (this.filled === this.partBytes) await this.sendBuffer({ isLast: false });
      this.buffer ??= this.bufferPool.pop() ?? Buffer.allocUnsafeSlow(this.partBytes);
      const piece = bytes.subarray(copied, copied + this.partBytes - this.filled);
      this.buffer.set(piece, this.filled);
      this.filled += piece.length;
      copied += piece.length;
    }
    this.totalBytes += bytes.length;
  }

  async finish(): Promise<void> {
    this.checkOpen();
    this.ended = true;
    const { signal } = this.cancellation;
    if (this.partCount > 0) {
      await this.sendBuffer({ isLast: true });
      await Promise.all(this.inFlight);
      signal.throwIfAborted();
      await this.sender.complete(this.totalBytes);
    } else {
      await this.sender.sendWhole(this.buffer?.subarray(0, this.filled) ?? new Uint8Array(), signal);
    }
    this.releaseBuffers();
  }

  async abort(): Promise<void> {
    this.ended = true;
    this.cancellation.abort(new Error(`the upload of ${this.key} was aborted`));
    await Promise.all(this.inFlight);
    this.releaseBuffers();
    await this.sender.discard();
  }

  private checkOpen(): void {
    this.cancellation.signal.throwIfAborted();
    if (this.ended) throw new Error(`the upload of ${this.key} has ended`);
  }

  private releaseBuffers(): void {
    this.buffer = undefined;
    this.bufferPool.length = 0;
  }

  /** A part that fails cancels the others, and the next call throws its error. */
  private async sendBuffer({ isLast }: { isLast: boolean }): Promise<void> {
    const { partsInFlight, maxParts } = this.sender;
    while (this.inFlight.size >= partsInFlight) await Promise.race(this.inFlight);
    this.cancellation.signal.throwIfAborted();
    if (this.partCount === maxParts) throw new Error(`${this.key} needs more than ${maxParts} parts`);

    const buffer = this.buffer!;
    const offset = this.partCount * this.partBytes;
    const part = { number: ++this.partCount, offset, bytes: buffer.subarray(0, this.filled), isLast };
    const sending: Promise<void> = this.sender
      .sendPart(part, this.cancellation.signal)
      .then(() => void this.bufferPool.push(buffer))
      .catch((error: unknown) => this.cancellation.abort(error))
      .finally(() => this.inFlight.delete(sending));
    this.inFlight.add(sending);
    this.buffer = undefined;
    this.filled = 0;
  }
}
