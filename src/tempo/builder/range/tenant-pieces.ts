import { TRACE_ID_BYTES } from '../../block/trace-ids.js';
import type { OtlpTrace } from '../encode/encode-block.js';
import type { PieceSpool } from './piece-spool.js';
import type { Piece } from './record.js';

/** An entry of the index is a trace id, and then these. */
const AT = { position: 16, length: 24, spans: 28 };
export const INDEX_ENTRY_BYTES = 32;

/** A tenant's traces in the order of their ids. */
export interface SortedTraces {
  count: number;
  bytes: number;
  /** Of the pieces that are kept, duplicates included. */
  spans: number;
  /** Of the pieces that would have taken a trace over its limit. */
  discardedSpans: number;
  /** Each trace is valid until the next is asked for. */
  read(): Iterable<OtlpTrace>;
}

export interface SpooledPiece {
  id: Uint8Array;
  /** How many of its tenant's pieces came before it. */
  arrival: number;
  bytes: number;
  copyTo(target: Uint8Array): void;
}

/** Where one tenant's pieces lie in the spool. */
export class TenantPieces {
  private index = new Uint8Array(8 * INDEX_ENTRY_BYTES);
  private view = new DataView(this.index.buffer);
  private count = 0;
  private smallestPiece = Infinity;
  private sorted?: Uint32Array;

  constructor(private readonly spool: PieceSpool) {}

  add({ id, otlp, spans }: Piece): void {
    const entry = this.count++ * INDEX_ENTRY_BYTES;
    if (entry === this.index.length) this.grow();
    this.index.set(id, entry);
    this.view.setFloat64(entry + AT.position, this.spool.append(otlp));
    this.view.setUint32(entry + AT.length, otlp.length);
    this.view.setUint32(entry + AT.spans, spans);
    this.smallestPiece = Math.min(this.smallestPiece, otlp.length);
  }

  /** Whether any span would be stored. A limit of zero is none. */
  hasTraceWithin(maxBytesPerTrace: number): boolean {
    return maxBytesPerTrace === 0 || this.smallestPiece <= maxBytesPerTrace;
  }

  /** As in Tempo, a piece that would take its trace over the limit is dropped, and a later, smaller one may fit. */
  sort(maxBytesPerTrace: number): SortedTraces {
    const entries = this.sortedEntries().slice();
    const totals = { count: 0, bytes: 0, spans: 0, discardedSpans: 0 };
    let [kept, traceBytes, previous] = [0, 0, entries[0]];
    for (const entry of entries) {
      if (this.compareIds(previous, entry) !== 0) traceBytes = 0;
      previous = entry;
      const [length, spans] = [this.view.getUint32(entry + AT.length), this.view.getUint32(entry + AT.spans)];
      if (maxBytesPerTrace > 0 && traceBytes + length > maxBytesPerTrace) {
        totals.discardedSpans += spans;
        continue;
      }
      if (traceBytes === 0) totals.count++;
      traceBytes += length;
      totals.bytes += length;
      totals.spans += spans;
      entries[kept++] = entry;
    }
    return { ...totals, read: () => this.readTraces(entries.subarray(0, kept)) };
  }

  /** Every piece, whatever the limit, by trace id and then as they came. */
  *all(): Iterator<SpooledPiece, undefined> {
    for (const entry of this.sortedEntries()) {
      yield {
        id: this.index.subarray(entry, entry + TRACE_ID_BYTES),
        arrival: entry / INDEX_ENTRY_BYTES,
        bytes: this.view.getUint32(entry + AT.length),
        copyTo: (target) => this.spool.read(this.view.getFloat64(entry + AT.position), target),
      };
    }
  }

  private sortedEntries(): Uint32Array {
    if (this.sorted?.length !== this.count) {
      this.sorted = Uint32Array.from({ length: this.count }, (_, number) => number * INDEX_ENTRY_BYTES);
      this.sorted.sort((first, second) => this.compareIds(first, second) || first - second);
    }
    return this.sorted;
  }

  private *readTraces(entries: Uint32Array): Iterable<OtlpTrace> {
    let buffer = new Uint8Array(0);
    for (let first = 0, end = 0; first < entries.length; first = end) {
      let bytes = 0;
      for (; end < entries.length && this.compareIds(entries[first], entries[end]) === 0; end++) {
        bytes += this.view.getUint32(entries[end] + AT.length);
      }
      if (bytes > buffer.length) buffer = new Uint8Array(2 * bytes);
      for (let piece = first, at = 0; piece < end; piece++) {
        const target = buffer.subarray(at, (at += this.view.getUint32(entries[piece] + AT.length)));
        this.spool.read(this.view.getFloat64(entries[piece] + AT.position), target);
      }
      yield {
        id: this.index.subarray(entries[first], entries[first] + TRACE_ID_BYTES),
        otlp: buffer.subarray(0, bytes),
      };
    }
  }

  private compareIds(first: number, second: number): number {
    for (let at = 0; at < TRACE_ID_BYTES; at += 2) {
      const difference = this.view.getUint16(first + at) - this.view.getUint16(second + at);
      if (difference !== 0) return difference;
    }
    return 0;
  }

  private grow(): void {
    const larger = new Uint8Array(2 * this.index.length);
    larger.set(this.index);
    this.index = larger;
    this.view = new DataView(larger.buffer);
  }
}
