import { MalformedError } from '../../../parquet/errors.js';

/** A struct's fields, by their numbers in parquet.thrift. Integers of every width are numbers. */
export type Fields = unknown[];

const Type = { TRUE: 1, FALSE: 2, BYTE: 3, I64: 6, DOUBLE: 7, BINARY: 8, LIST: 9, STRUCT: 12 } as const;
const MAX_DEPTH = 16;

/** Reads Thrift's compact protocol. */
export class CompactReader {
  at = 0;

  private readonly buffer: ArrayBufferLike;
  private readonly offset: number;

  constructor(private readonly bytes: Uint8Array) {
    this.buffer = bytes.buffer;
    this.offset = bytes.byteOffset;
  }

  /** `convert` replaces each struct in the list that is field number `listField`, as soon as it has been read. */
  struct(depth = 0, listField = -1, convert?: (element: Fields) => unknown): Fields {
    const fields: Fields = [];
    for (let number = 0, header; (header = this.byte()) !== 0;) {
      number = header >> 4 ? number + (header >> 4) : this.signed();
      const type = header & 15;
      if (number < 0 || number > 1000) throw unreadable();
      if (type <= Type.FALSE) fields[number] = type === Type.TRUE;
      else fields[number] = number === listField ? this.list(depth, convert) : this.value(type, depth);
    }
    return fields;
  }

  private value(type: number, depth: number): unknown {
    if (type > Type.BYTE && type <= Type.I64) return this.signed();
    if (type === Type.BINARY) return this.take(this.unsigned());
    if (depth > MAX_DEPTH) throw unreadable();
    if (type === Type.STRUCT) return this.struct(depth + 1);
    if (type === Type.LIST) return this.list(depth);
    if (type === Type.BYTE) return this.byte();
    if (type <= Type.FALSE) return this.byte() === Type.TRUE;
    if (type === Type.DOUBLE) return this.take(8);
    throw unreadable();
  }

  private list(depth: number, convert?: (element: Fields) => unknown): unknown[] {
    const header = this.byte();
    const elements: unknown[] = [];
    for (let left = header >> 4 === 15 ? this.unsigned() : header >> 4; left > 0; left--) {
      const element = this.value(header & 15, depth + 1);
      elements.push(convert ? convert(element as Fields) : element);
    }
    return elements;
  }

  private byte(): number {
    if (this.at >= this.bytes.length) throw unreadable();
    return this.bytes[this.at++];
  }

  private take(length: number): Uint8Array {
    if (!(this.at + length <= this.bytes.length)) throw unreadable();
    return new Uint8Array(this.buffer, this.offset + (this.at += length) - length, length);
  }

  private unsigned(): number {
    const { bytes } = this;
    for (let at = this.at, number = 0, weight = 1; at < bytes.length; weight *= 128) {
      const byte = bytes[at++];
      number += (byte & 127) * weight;
      if (byte >= 128) continue;
      this.at = at;
      return number;
    }
    throw unreadable();
  }

  private signed(): number {
    const number = this.bytes[this.at] < 128 ? this.bytes[this.at++] : this.unsigned();
    return number % 2 === 0 ? number / 2 : -(number + 1) / 2;
  }
}

function unreadable(): MalformedError {
  return new MalformedError('a description in it is unreadable');
}

/** A field that must be a count, a size or an offset. */
export function numberIn(fields: Fields, number: number, limit = Number.MAX_SAFE_INTEGER): number {
  const value = fields[number];
  if (typeof value !== 'number' || !(value >= 0 && value <= limit)) {
    throw new MalformedError('a count, size or offset is missing or out of range');
  }
  return value;
}

/** A field that must be a struct or a list. */
export function fieldsIn(fields: Fields, number: number): Fields {
  const value = fields[number];
  if (!Array.isArray(value)) throw unreadable();
  return value;
}
