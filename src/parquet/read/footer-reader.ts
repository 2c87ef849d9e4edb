import { readVarInt, readZigZagBigInt } from 'hyparquet/src/thrift.js';
import { MalformedError } from '../errors.js';
import { type ChunkLocation, type Field, MAGIC } from '../format.js';
import { countOf, readStruct, type Struct, structOf, type ThriftReader, thriftReader, ThriftType } from '../thrift.js';

/** A row group's ordinal is a 16-bit number. */
export const MAX_ROW_GROUPS = 32767;
export const MAX_FOOTER_BYTES = 2 ** 28;
/** The footer's length and the closing magic. */
export const TRAILER_BYTES = 8;
const MAX_SCHEMA_ELEMENTS = 4096;
const MAX_GROUP_ROWS = 2 ** 26;
const MAX_CHUNK_ENTRIES = 2 ** 31 - 1;
/** Row groups are planned by their stated size, and one absurd figure must not make them a row each. */
const MOST_CREDIBLE_COMPRESSION = 100;
const CHUNK_NUMBERS = 5;

export interface RowGroup {
  rows: number;
  start: number;
  end: number;
  uncompressedBytes: number;
  /** Five numbers a column; see `chunkOf`. A large file has too many chunks for an object each. */
  chunks: Float64Array;
}

/** What matters of a schema element when comparing two schemas. */
export type FieldOutline = Pick<Field, 'name' | 'repetition' | 'type'> & { childCount: number };

export interface Footer {
  schema: FieldOutline[];
  rows: number;
  rowGroups: RowGroup[];
}

export function chunkOf({ chunks, rows }: RowGroup, column: number): ChunkLocation {
  const at = column * CHUNK_NUMBERS;
  return {
    start: chunks[at],
    end: chunks[at + 1],
    codec: chunks[at + 2],
    entries: chunks[at + 3],
    uncompressedBytes: chunks[at + 4],
    rows,
  };
}

/** Returns the length of the footer. */
export function readTrailer(trailer: Uint8Array): number {
  if (Buffer.compare(trailer.subarray(4), MAGIC) !== 0) throw new MalformedError('it does not end as Parquet does');
  return new DataView(trailer.buffer, trailer.byteOffset).getUint32(0, true);
}

function unreadable(): MalformedError {
  return new MalformedError('the footer is unreadable');
}

/** The first four fields of a footer are required, and so come in order. */
function expectNextField(reader: ThriftReader, type: number): void {
  if (reader.view.getUint8(reader.offset++) !== ((1 << 4) | type)) throw unreadable();
}

/** Reads a struct at a time, so that a footer of many megabytes is never all in memory as objects. */
function readList<T>(reader: ThriftReader, what: string, limit: number, convert: (element: Struct) => T): T[] {
  expectNextField(reader, ThriftType.LIST);
  const shortLength = reader.view.getUint8(reader.offset++) >> 4;
  const length = countOf(shortLength === 15 ? readVarInt(reader) : shortLength, what, limit);
  return Array.from({ length }, () => {
    const element = readStruct(reader);
    if (!element) throw unreadable();
    return convert(element);
  });
}

function outlineOf(element: Struct): FieldOutline {
  if (!(element.field_4 instanceof Uint8Array)) throw unreadable();
  return {
    name: new TextDecoder().decode(element.field_4.subarray(0, 200)),
    repetition: (element.field_3 ?? 0) as Field['repetition'],
    type: element.field_1 as Field['type'],
    childCount: countOf(element.field_5 ?? 0, "a group's number of fields"),
  };
}

function rowGroupOf(group: Struct, columnCount: number, earliest: number, dataEnd: number): RowGroup {
  const columns = group.field_1;
  if (!Array.isArray(columns) || columns.length !== columnCount) {
    throw new MalformedError(`a row group does not have the schema's ${columnCount} columns`);
  }
  const rows = countOf(group.field_3, "a row group's number of rows", MAX_GROUP_ROWS);
  const chunks = new Float64Array(columnCount * CHUNK_NUMBERS);
  let end = earliest;
  let uncompressedBytes = 0;
  columns.forEach((column, index) => {
    const chunk = structOf(structOf(column, 'a column chunk').field_3, "a column chunk's description");
    const start = countOf(chunk.field_11 || chunk.field_9, "a column chunk's offset", dataEnd);
    if (start < end) throw new MalformedError('column chunks overlap or are out of order');
    end = start + countOf(chunk.field_7, "a column chunk's size", dataEnd - start);
    const bytes = countOf(chunk.field_6, "a column chunk's uncompressed size");
    uncompressedBytes += Math.min(bytes, (end - start) * MOST_CREDIBLE_COMPRESSION);
    const entries = countOf(chunk.field_5, "a column chunk's number of values", MAX_CHUNK_ENTRIES);
    if (entries < rows) throw new MalformedError('a column chunk has fewer values than rows');
    chunks.set([start, end, countOf(chunk.field_4, "a column chunk's codec"), entries, bytes], index * CHUNK_NUMBERS);
  });
  return { rows, start: chunks[0], end, uncompressedBytes, chunks };
}

function readFields(reader: ThriftReader, dataEnd: number): Footer {
  expectNextField(reader, ThriftType.I32);
  readVarInt(reader);
  const schema = readList(reader, 'the number of schema elements', MAX_SCHEMA_ELEMENTS, outlineOf);
  const columnCount = schema.filter((field) => field.type !== undefined).length;
  expectNextField(reader, ThriftType.I64);
  const rows = countOf(readZigZagBigInt(reader), 'the number of rows');
  let earliest = MAGIC.length;
  const rowGroups = readList(reader, 'the number of row groups', MAX_ROW_GROUPS, (element) => {
    const group = rowGroupOf(element, columnCount, earliest, dataEnd);
    earliest = group.end;
    return group;
  });
  if (rowGroups.reduce((sum, group) => sum + group.rows, 0) !== rows) {
    throw new MalformedError(`the row groups do not add up to the footer's ${rows} rows`);
  }
  return { schema, rows, rowGroups };
}

/** `dataEnd` is where the footer begins in its file. Every size and count is checked before it is used. */
export function readFooter(bytes: Uint8Array, dataEnd: number): Footer {
  try {
    return readFields(thriftReader(bytes), dataEnd);
  } catch (error) {
    throw error instanceof RangeError ? unreadable() : error;
  }
}
