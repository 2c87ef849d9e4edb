export class InvalidOtlpError extends Error {
  override readonly name = 'InvalidOtlpError';
}

/** A stretch of the buffer being decoded. Strings stay bytes, since they need not be valid UTF-8. */
export interface Range {
  start: number;
  end: number;
}

export const EMPTY: Range = { start: 0, end: 0 };

const [VARINT, FIXED64, BYTES, FIXED32] = [0, 1, 2, 5];
const MAX_VARINT_BYTES = 10;

export const varintTag = (field: number): number => field << 3;
export const fixed64Tag = (field: number): number => (field << 3) | 1;
export const bytesTag = (field: number): number => (field << 3) | 2;

/** Walks the fields of protobuf messages that lie in one buffer, without copying anything. */
export class MessageReader {
  /** Of the field that was read last. */
  tag = 0;
  /** Where the value of that field begins. */
  start = 0;
  private readonly view: DataView;

  constructor(readonly bytes: Uint8Array) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Reads the field at `at`, in a message that ends at `limit`. Returns where its value ends. */
  readField(at: number, limit: number): number {
    const tag = this.bytes[at];
    const length = this.bytes[at + 1];
    // Most fields are short strings and messages.
    if ((tag & 0x87) !== BYTES || tag === BYTES || length >= 0x80 || !(at + 2 + length <= limit)) {
      return this.readAnyField(at, limit);
    }
    this.tag = tag;
    this.start = at + 2;
    return at + 2 + length;
  }

  /** Calls `visit` with each field's tag and the range of its value. `visit` may walk other messages. */
  forEachField(message: Range, visit: (tag: number, start: number, end: number) => void): void {
    for (let at = message.start; at < message.end;) {
      at = this.readField(at, message.end);
      visit(this.tag, this.start, at);
    }
  }

  /** The low half of the varint at `start`. */
  int32At(start: number): number {
    let value = 0;
    for (let shift = 0, byte = 0x80; byte >= 0x80 && shift < 32; shift += 7) {
      byte = this.bytes[start++];
      value |= (byte & 0x7f) << shift;
    }
    return value;
  }

  /** The high half of the varint at `start`. */
  highInt32At(start: number): number {
    const length = this.varintEnd(start) - start;
    if (length < 5) return 0;
    const lowBits = (this.bytes[start + 4] & 0x7f) >> 4;
    return length === 5 ? lowBits : lowBits | (this.int32At(start + 5) << 3);
  }

  doubleAt(start: number): number {
    return this.view.getFloat64(start, true);
  }

  private readAnyField(at: number, limit: number): number {
    const tag = this.int32At(at);
    let start = this.varintEnd(at);
    let end = NaN;
    const wireType = tag & 7;
    if (wireType === VARINT) end = this.varintEnd(start);
    else if (wireType === FIXED64) end = start + 8;
    else if (wireType === FIXED32) end = start + 4;
    else if (wireType === BYTES) {
      const length = (this.int32At(start) >>> 0) + (this.highInt32At(start) === 0 ? 0 : Infinity);
      start = this.varintEnd(start);
      end = start + length;
    }
    if (tag >>> 3 === 0 || Number.isNaN(end)) throw new InvalidOtlpError(`the protobuf field at byte ${at} is damaged`);
    if (end > limit) throw new InvalidOtlpError(`the protobuf field at byte ${at} runs past its message`);
    this.tag = tag;
    this.start = start;
    return end | 0;
  }

  private varintEnd(start: number): number {
    let at = start;
    while (this.bytes[at] >= 0x80) at++;
    if (at - start >= MAX_VARINT_BYTES) throw new InvalidOtlpError(`the number at byte ${start} is too long`);
    return at + 1;
  }
}
