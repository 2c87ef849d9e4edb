import { PhysicalType } from '../../../parquet/format.js';
import type { PlainColumn } from '../../../parquet/gather/gather.js';
import type { Layout } from '../../block/layout.js';
import { TRACE_ID_BYTES } from '../../block/trace-ids.js';
import { Shredder, shredderPool } from './shredder.js';

/** Turns OTLP into the columns of a block, a trace to a row, with the values that Tempo would store. */
export class TraceEncoder {
  private readonly shredder: Shredder;

  constructor(private readonly layout: Layout) {
    this.shredder = shredderPool.take(() => new Shredder());
    this.shredder.layout = layout;
    const { kernels } = this.shredder;
    kernels.beginLayout();
    for (const { maxRepetition, maxDefinition, type } of layout.columns) {
      kernels.addColumn(maxRepetition, maxDefinition, type === PhysicalType.BYTE_ARRAY);
    }
    kernels.endLayout(Number(layout.key.format.at(-1)));
  }

  /** What the rows since the last `takeColumns` hold in memory. */
  get bytes(): number {
    return this.shredder.kernels.heldBytes();
  }

  /** Of all the spans so far, in Unix nanoseconds. Zero if none has such a time. */
  get times(): { start: bigint; end: bigint } {
    const { kernels } = this.shredder;
    return { start: BigInt.asUintN(64, kernels.earliestStart()), end: BigInt.asUintN(64, kernels.latestEnd()) };
  }

  /**
   * `otlp` is the trace's pieces back to back, each an export request. Returns the number of spans; a trace
   * without any gets no row. After an `InvalidOtlpError` the columns may hold half a row, and must be thrown away.
   */
  add(id: Uint8Array, otlp: Uint8Array): number {
    const { kernels, memory } = this.shredder;
    const at = kernels.beginTrace(otlp.length);
    memory.set(id, at);
    memory.set(otlp, at + TRACE_ID_BYTES);
    return kernels.addTrace(otlp.length);
  }

  /** In schema order. Each is valid until the next is asked for, and all must be taken before the next `add`. */
  *takeColumns(): Iterable<PlainColumn> {
    const { kernels } = this.shredder;
    for (const { position, type } of this.layout.columns) {
      kernels.beginColumn();
      const [levels, values] = [this.take(position, false), this.take(position, true)];
      if (type === PhysicalType.BOOLEAN) kernels.packBooleans(values.byteOffset, values.length);
      yield {
        levels,
        values: type === PhysicalType.BOOLEAN ? values.subarray(0, Math.ceil(values.length / 8)) : values,
      };
    }
    kernels.endRowGroup();
  }

  /** Hands its memory to a later encoder. Nothing else may be called after this. */
  close(): void {
    shredderPool.giveBack(this.shredder);
  }

  private take(position: number, ofValues: boolean): Uint8Array {
    const { kernels, memory } = this.shredder;
    const length = kernels.streamLength(position, ofValues);
    return new Uint8Array(memory.buffer, kernels.takeStream(position, ofValues), length);
  }
}
