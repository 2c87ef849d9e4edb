import { setMaxListeners } from 'node:events';
import { closeSync, write } from 'node:fs';
import { promisify } from 'node:util';
import pLimit from 'p-limit';
import { openScratchFile, ScratchError } from '../../../support/scratch-file.js';
import { inBackground } from '../../../support/settle.js';
import type { DataFile } from './file-view.js';
import { SEGMENT_BYTES, type SpoolView } from './spool-view.js';

const FETCHES_INTO_MEMORY = 16;
/** Each of these needs a buffer of its own. */
const FETCHES_INTO_SCRATCH = 4;

const writeAt = promisify(write);

/** Fills all of `target` from `offset` on. */
export type Fetch = (offset: number, target: Uint8Array, signal: AbortSignal) => Promise<void>;

interface Segment {
  slot: number;
  arrival: Promise<void>;
}

/**
 * Holds the parts of a job's inputs that are in use. A merge reads a little of every column of a row group, again
 * and again; from the store that would be thousands of requests. So each byte is fetched once, in large segments,
 * into memory while that lasts and into a scratch file beyond.
 */
export class Spool {
  private readonly memorySlots: number;
  private readonly freeSlots: number[] = [];
  private slotCount = 0;
  private scratchDescriptor?: number;
  private readonly scratchFiles = new Set<number>();
  private readonly bufferPool: Uint8Array[] = [];
  private readonly intoMemory = pLimit(FETCHES_INTO_MEMORY);
  private readonly intoScratch = pLimit(FETCHES_INTO_SCRATCH);
  private readonly arrivals = new Set<Promise<void>>();
  private readonly closing = new AbortController();

  constructor(
    private readonly memory: SharedArrayBuffer,
    readonly scratchDir: string,
  ) {
    this.memorySlots = memory.byteLength / SEGMENT_BYTES;
    // Each request in flight listens for it.
    setMaxListeners(0, this.closing.signal);
  }

  fetchSegment(fetch: Fetch, offset: number, length: number): Segment {
    const slot = this.freeSlots.pop() ?? this.slotCount++;
    const fetchInto = (target: Uint8Array): Promise<void> => {
      this.closing.signal.throwIfAborted();
      return fetch(offset, target, this.closing.signal);
    };
    const arrival =
      slot < this.memorySlots
        ? this.intoMemory(() => fetchInto(new Uint8Array(this.memory, slot * SEGMENT_BYTES, length)))
        : this.intoScratch(() => this.fetchIntoScratch(fetchInto, slot, length));
    this.arrivals.add(arrival);
    void inBackground(arrival.finally(() => this.arrivals.delete(arrival)));
    return { slot, arrival };
  }

  free({ slot, arrival }: Segment): void {
    const reuse = (): void => {
      // The lowest slot goes first: memory before scratch, and pages that are already resident before fresh ones.
      this.freeSlots.push(slot);
      this.freeSlots.sort((first, second) => second - first);
    };
    if (this.arrivals.has(arrival)) arrival.then(reuse, reuse);
    else reuse();
  }

  viewOf(firstSegment: number, segments: Segment[]): SpoolView {
    const slots = segments.map((segment) => segment.slot);
    return { memory: this.memory, scratchDescriptor: this.scratchDescriptor, firstSegment, slots };
  }

  get signal(): AbortSignal {
    return this.closing.signal;
  }

  /** Makes every fetch fail, now and from now on. */
  cancel(reason?: unknown): void {
    this.closing.abort(reason);
  }

  /** No thread may be reading a view. Afterwards the memory is free for another spool. */
  async close(): Promise<void> {
    this.cancel();
    await Promise.allSettled(this.arrivals);
    for (const descriptor of this.scratchFiles) this.closeScratch(descriptor);
  }

  /** A scratch file that is closed with the spool, if not before. */
  openScratch(): number {
    this.closing.signal.throwIfAborted();
    const descriptor = openScratchFile(this.scratchDir);
    this.scratchFiles.add(descriptor);
    return descriptor;
  }

  closeScratch(descriptor: number): void {
    if (this.scratchFiles.delete(descriptor)) closeSync(descriptor);
  }

  private async fetchIntoScratch(
    fetchInto: (target: Uint8Array) => Promise<void>,
    slot: number,
    length: number,
  ): Promise<void> {
    const buffer = this.bufferPool.pop() ?? new Uint8Array(SEGMENT_BYTES);
    await fetchInto(buffer.subarray(0, length));
    const descriptor = (this.scratchDescriptor ??= this.openScratch());
    const position = (slot - this.memorySlots) * SEGMENT_BYTES;
    try {
      for (let done = 0; done < length;) {
        done += (await writeAt(descriptor, buffer, done, length - done, position + done)).bytesWritten;
      }
    } catch (error) {
      throw new ScratchError(this.scratchDir, error);
    }
    this.bufferPool.push(buffer);
  }
}

/** One object, read from front to back through a spool. */
export class SpooledFile implements DataFile {
  private readonly segments = new Map<number, Segment>();

  constructor(
    private readonly spool: Spool,
    private readonly fetch: Fetch,
    private readonly size: number,
  ) {}

  prefetch(start: number, end: number): Segment[] {
    const segments: Segment[] = [];
    for (let number = Math.floor(start / SEGMENT_BYTES); number * SEGMENT_BYTES < Math.min(end, this.size); number++) {
      const offset = number * SEGMENT_BYTES;
      const segment =
        this.segments.get(number) ??
        this.spool.fetchSegment(this.fetch, offset, Math.min(SEGMENT_BYTES, this.size - offset));
      this.segments.set(number, segment);
      segments.push(segment);
    }
    return segments;
  }

  async load(start: number, end: number): Promise<SpoolView> {
    const segments = this.prefetch(start, end);
    await Promise.all(segments.map((segment) => segment.arrival));
    return this.spool.viewOf(Math.floor(start / SEGMENT_BYTES), segments);
  }

  releaseBefore(offset: number): void {
    for (const [number, segment] of this.segments) {
      if ((number + 1) * SEGMENT_BYTES > offset) continue;
      this.segments.delete(number);
      this.spool.free(segment);
    }
  }
}
