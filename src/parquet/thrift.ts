import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { serializeTCompactProtocol } from 'hyparquet-writer/src/thrift.js';
import { deserializeTCompactProtocol } from 'hyparquet/src/thrift.js';
import { MalformedError } from './errors.js';

/** A struct by field number. When writing, a number is an i32 and a bigint an i64. */
export type Struct = { [field: `field_${number}`]: unknown };

export interface ThriftReader {
  view: DataView;
  offset: number;
}

export const ThriftType = { BYTE: 3, I16: 4, I32: 5, I64: 6, LIST: 9, STRUCT: 12 } as const;

export function thriftReader(bytes: Uint8Array): ThriftReader {
  return { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), offset: 0 };
}

/** Undefined if the bytes are not a whole struct. */
export function readStruct(reader: ThriftReader): Struct | undefined {
  try {
    return deserializeTCompactProtocol(reader);
  } catch {
    return undefined;
  }
}

export function serializeStruct(struct: Struct): Uint8Array {
  const writer = new ByteWriter(128);
  serializeTCompactProtocol(writer, struct);
  return writer.getBytes();
}

/** The fields of a struct from the first on, each an i32 or a boolean. */
export type Scalars = (number | boolean)[];

function appendScalars(bytes: number[], fields: Scalars): void {
  for (let field = 0; field < fields.length; field++) {
    const value = fields[field];
    if (typeof value === 'boolean') {
      bytes.push(value ? 0x11 : 0x12);
      continue;
    }
    bytes.push(0x10 | ThriftType.I32);
    let rest = (value << 1) ^ (value >> 31);
    for (; rest >>> 7; rest >>>= 7) bytes.push((rest & 127) | 128);
    bytes.push(rest);
  }
}

/** A file has thousands of page headers, and `serializeStruct` is slow. */
export function serializePageHeader(fields: Scalars, detailsField: number, details: Scalars): Uint8Array {
  const bytes: number[] = [];
  appendScalars(bytes, fields);
  bytes.push(((detailsField - fields.length) << 4) | ThriftType.STRUCT);
  appendScalars(bytes, details);
  bytes.push(0, 0);
  return new Uint8Array(bytes);
}

/** A field that must be a size, an offset or a count. */
export function countOf(value: unknown, what: string, limit = Number.MAX_SAFE_INTEGER): number {
  const count = typeof value === 'bigint' ? Number(value) : value;
  if (typeof count !== 'number' || !Number.isInteger(count) || count < 0) {
    throw new MalformedError(`${what} is missing or not a count`);
  }
  if (count > limit) throw new MalformedError(`${what} is ${count}, above the limit of ${limit}`);
  return count;
}

export function structOf(value: unknown, what: string): Struct {
  if (typeof value !== 'object' || value === null) throw new MalformedError(`${what} is missing`);
  return value as Struct;
}
