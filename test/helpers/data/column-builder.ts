import { type Leaf, PhysicalType } from '../../../src/parquet/format.js';
import type { PlainColumn } from '../../../src/parquet/gather/gather.js';

const INITIAL_BYTES = 256;
/** Below this, a loop copies faster than a call. */
const SHORT_STRING = 48;

function doubled(bytes: Uint8Array, needed: number): Uint8Array<ArrayBuffer> {
  const larger = new Uint8Array(Math.max(bytes.length * 2, needed));
  larger.set(bytes);
  return larger;
}

/** Collects a column entry by entry. Each method takes the entry's repetition level first. */
export class ColumnBuilder {
  private levels = new Uint8Array(INITIAL_BYTES);
  private entryCount = 0;
  private values = new Uint8Array(INITIAL_BYTES);
  private view = new DataView(this.values.buffer);
  private valueBytes = 0;

  constructor(readonly leaf: Leaf) {}

  get bytes(): number {
    return this.entryCount + this.valueBytes;
  }

  /** An entry without a value: a null or an empty list, `definition` levels down. */
  absent(repetition: number, definition: number): void {
    if (this.entryCount === this.levels.length) this.levels = doubled(this.levels, 0);
    this.levels[this.entryCount++] = (repetition << 4) | definition;
  }

  boolean(repetition: number, value: boolean): void {
    const at = this.reserve(repetition, 1);
    this.values[at] = Number(value);
  }

  int32(repetition: number, value: number): void {
    const at = this.reserve(repetition, 4);
    this.view.setInt32(at, value, true);
  }

  int64(repetition: number, low: number, high: number = low >> 31): void {
    const at = this.reserve(repetition, 8);
    this.view.setInt32(at, low, true);
    this.view.setInt32(at + 4, high, true);
  }

  /** Modulo 2⁶⁴. */
  uint64(repetition: number, value: bigint): void {
    const at = this.reserve(repetition, 8);
    this.view.setBigUint64(at, value, true);
  }

  /** From its eight little-endian bytes, since passing through a number could change a NaN. */
  double(repetition: number, source: Uint8Array, start: number): void {
    this.copy(this.reserve(repetition, 8), source, start, start + 8);
  }

  byteArray(repetition: number, source: Uint8Array, start = 0, end = source.length): void {
    const at = this.reserve(repetition, 4 + end - start);
    this.view.setUint32(at, end - start, true);
    this.copy(at + 4, source, start, end);
  }

  /** Empties the builder. The result is valid until the next entry is added. */
  take(): PlainColumn {
    const levels = this.levels.subarray(0, this.entryCount);
    const values = this.values.subarray(0, this.valueBytes);
    this.entryCount = this.valueBytes = 0;
    if (this.leaf.type !== PhysicalType.BOOLEAN) return { levels, values };
    const bits = new Uint8Array(Math.ceil(values.length / 8));
    for (let value = 0; value < values.length; value++) bits[value >> 3] |= values[value] << (value & 7);
    return { levels, values: bits };
  }

  private reserve(repetition: number, bytes: number): number {
    this.absent(repetition, this.leaf.maxDefinition);
    if (this.valueBytes + bytes > this.values.length) {
      this.values = doubled(this.values, this.valueBytes + bytes);
      this.view = new DataView(this.values.buffer);
    }
    this.valueBytes += bytes;
    return this.valueBytes - bytes;
  }

  private copy(at: number, source: Uint8Array, start: number, end: number): void {
    const { values } = this;
    if (end - start > SHORT_STRING) values.set(source.subarray(start, end), at);
    else for (let from = start; from < end; from++) values[at++] = source[from];
  }
}
