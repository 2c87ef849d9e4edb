import { TRACE_ID_BYTES } from '../../block/trace-ids.js';
import type { SpooledPiece } from '../range/tenant-pieces.js';
import type { Auditor } from './auditor.js';

export interface ExpectedRow {
  id: Uint8Array;
  digest: number;
}

/**
 * The rows that a tenant's pieces must become, one trace at a time. The pieces come from the builder's spool, so they
 * count only once their receipt is found to be that of Kafka's records.
 */
export class ExpectedRows {
  readonly counts = { spans: 0, duplicateSpans: 0, discardedSpans: 0 };
  /** Whether they came by trace id, and the pieces of a trace as they had arrived. */
  isInOrder = true;
  private upcoming?: SpooledPiece;

  constructor(
    private readonly auditor: Auditor,
    private readonly pieces: Iterator<SpooledPiece, undefined>,
    private readonly maxBytesPerTrace: number,
  ) {
    this.upcoming = pieces.next().value;
  }

  next(): ExpectedRow | undefined {
    const { kernels } = this.auditor;
    while (this.upcoming) {
      const { id } = this.upcoming;
      const spans = this.addTrace(this.upcoming);
      if (spans === 0) continue;
      const digest = kernels.endTrace() >>> 0;
      this.counts.spans += kernels.spansInRow();
      this.counts.duplicateSpans += spans - kernels.spansInRow();
      return { id, digest };
    }
    return undefined;
  }

  /** Returns how many spans are within the limit. */
  private addTrace(first: SpooledPiece): number {
    const { kernels, memory } = this.auditor;
    memory.set(first.id.subarray(0, TRACE_ID_BYTES), kernels.beginTrace());
    let [room, keptSpans] = [this.maxBytesPerTrace || Infinity, 0];
    for (let piece: SpooledPiece | undefined = first; piece; piece = this.advanceWithin(piece)) {
      const at = kernels.allocate(piece.bytes);
      piece.copyTo(new Uint8Array(memory.buffer, at, piece.bytes));
      const fits = piece.bytes <= room;
      const spans = kernels.addPiece(at, piece.bytes, piece.arrival, fits);
      if (fits) [room, keptSpans] = [room - piece.bytes, keptSpans + spans];
      else this.counts.discardedSpans += spans;
    }
    return keptSpans;
  }

  /** The next piece, if it is of the same trace. */
  private advanceWithin(last: SpooledPiece): SpooledPiece | undefined {
    const next = (this.upcoming = this.pieces.next().value);
    if (!next) return undefined;
    const byId = Buffer.compare(last.id, next.id);
    if ((byId || last.arrival - next.arrival) >= 0) this.isInOrder = false;
    return byId === 0 ? next : undefined;
  }
}
