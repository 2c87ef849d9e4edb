// Kafka's record batches. The client library would decompress a whole reply at once, and has no zstd on Node 20.

import { crc32c } from '@platformatic/kafka';
import type { TopicRecord } from '../topic.js';
import type { Decompressor } from './decompressor.js';

/** Where the fields of a batch's header begin. */
const AT = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  checksum: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  recordCount: 57,
  records: 61,
};
const CODEC_BITS = 0x07;
const STAMPED_BY_BROKER = 0x08;
const CONTROL_BATCH = 0x20;

class RecordReader {
  at = 0;
  constructor(private readonly bytes: Buffer) {}

  /** Zigzag-encoded. */
  varint(): number {
    let value = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = this.bytes.readUInt8(this.at++);
      value += (byte & 0x7f) * scale;
    }
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  /** Empty for null. */
  lengthPrefixed(): Buffer {
    const length = Math.max(0, this.varint());
    return this.bytes.subarray(this.at, (this.at += length));
  }
}

export class RecordBatch {
  constructor(private readonly bytes: Buffer) {
    const version = bytes[AT.magic];
    if (version !== 2) throw new Error(`the batch at offset ${this.firstOffset} has message format ${version}, not 2`);
  }

  get firstOffset(): number {
    return Number(this.bytes.readBigInt64BE(0));
  }

  get nextOffset(): number {
    return this.firstOffset + this.bytes.readInt32BE(AT.lastOffsetDelta) + 1;
  }

  get firstTimestamp(): number {
    return Number(this.bytes.readBigInt64BE(this.has(STAMPED_BY_BROKER) ? AT.maxTimestamp : AT.firstTimestamp));
  }

  /** Markers of transactions are no records. */
  get recordCount(): number {
    return this.has(CONTROL_BATCH) ? 0 : this.bytes.readInt32BE(AT.recordCount);
  }

  records(decompressor: Decompressor): TopicRecord[] {
    const { bytes, firstOffset, firstTimestamp } = this;
    if (crc32c(bytes.subarray(AT.attributes)) >>> 0 !== bytes.readUInt32BE(AT.checksum)) {
      throw new Error(`the batch at offset ${firstOffset} fails its checksum`);
    }
    if (this.has(CONTROL_BATCH)) return [];
    const codec = bytes.readInt16BE(AT.attributes) & CODEC_BITS;
    const reader = new RecordReader(decompressor.decompress(codec, bytes.subarray(AT.records)));
    const leaderEpoch = bytes.readInt32BE(AT.leaderEpoch);

    return Array.from({ length: bytes.readInt32BE(AT.recordCount) }, () => {
      const length = reader.varint();
      const end = reader.at + length;
      reader.at++; // The record's attributes, which are unused.
      const [timeDelta, offsetDelta] = [reader.varint(), reader.varint()];
      const [key, value] = [reader.lengthPrefixed(), reader.lengthPrefixed()];
      reader.at = end;
      const timestamp = firstTimestamp + (this.has(STAMPED_BY_BROKER) ? 0 : timeDelta);
      return { offset: firstOffset + offsetDelta, timestamp, leaderEpoch, key, value };
    });
  }

  private has(attribute: number): boolean {
    return (this.bytes.readInt16BE(AT.attributes) & attribute) !== 0;
  }
}

/** A broker may end its reply in the middle of a batch, which is then left out. */
export function splitBatches(bytes: Buffer): RecordBatch[] {
  const batches: RecordBatch[] = [];
  for (let at = 0; at + AT.leaderEpoch <= bytes.length;) {
    const end = at + AT.leaderEpoch + bytes.readUInt32BE(at + AT.length);
    if (end > bytes.length) break;
    batches.push(new RecordBatch(bytes.subarray(at, end)));
    at = end;
  }
  return batches;
}
