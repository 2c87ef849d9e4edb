import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { serializeTCompactProtocol, ThriftStruct } from 'hyparquet-writer/src/thrift.js';
import { Encoding, type Field, flatten, type Leaf, MAGIC, PhysicalType } from '../format.js';
import { type Struct, ThriftType } from '../thrift.js';
import type { EncodedChunk } from './chunk-writer.js';

const FORMAT_VERSION = 2;
const CREATED_BY = 'tempo-tamp';
const THRIFT_TRUE = 1;
const THRIFT_FALSE = 2;

/** Parquet's older and newer way to annotate a field, which readers expect together. */
function annotationsOf({ annotation, type }: Field): [convertedType?: number, logicalType?: Struct] {
  if (annotation === undefined) return [];
  if (annotation === 'string') return [0, { field_1: {} }];
  if (annotation === 'map') return [1, { field_2: {} }];
  if (annotation === 'list') return [3, { field_3: {} }];
  const isSigned = annotation === 'signed';
  const is64 = type === PhysicalType.INT64;
  // The bit width must be an i8, which the library would not infer.
  const integer = new ThriftStruct([
    [1, ThriftType.BYTE, is64 ? 64 : 32],
    [2, isSigned ? THRIFT_TRUE : THRIFT_FALSE, isSigned],
  ]);
  return [(isSigned ? 17 : 13) + Number(is64), { field_10: integer }];
}

function schemaElement(field: Field, position: number): Struct {
  const [convertedType, logicalType] = annotationsOf(field);
  return {
    field_1: field.type,
    field_3: position === 0 ? undefined : field.repetition,
    field_4: field.name,
    field_5: field.children?.length,
    field_6: convertedType,
    field_10: logicalType,
  };
}

/** Writes a struct without its closing byte, so that more fields can follow. */
function openStruct(writer: ByteWriter, struct: Struct): void {
  serializeTCompactProtocol(writer, struct);
  writer.offset--;
  writer.index--;
}

function nextFieldHeader(type: number): number {
  return (1 << 4) | type;
}

/** What the footer needs of a chunk once its bytes are gone. Index positions count from the start of their area. */
interface ChunkRecord extends Omit<EncodedChunk, 'bytes' | 'pageOffsets' | 'pageFirstRows' | 'columnIndex'> {
  start: number;
  storedBytes: number;
  firstDataPage: number;
  columnIndexAt: number;
  columnIndexBytes: number;
  offsetIndexAt: number;
  offsetIndexBytes: number;
}

/** Lays out a Parquet file. It does no I/O: each method returns the bytes to append. */
export class FileWriter {
  private size = 0;
  private readonly rowGroups: ChunkRecord[][] = [];
  private readonly columnIndexes = new ByteWriter();
  private readonly offsetIndexes = new ByteWriter();

  constructor(
    private readonly root: Field,
    private readonly leaves: readonly Leaf[],
  ) {}

  /** `chunks` has one for each leaf, in order. */
  addRowGroup(chunks: EncodedChunk[]): Uint8Array[] {
    const opening = this.size === 0 ? [MAGIC] : [];
    this.size ||= MAGIC.length;
    this.rowGroups.push(chunks.map((chunk) => this.addChunk(chunk)));
    return [...opening, ...chunks.map((chunk) => chunk.bytes)];
  }

  finish(): { tail: Uint8Array[]; fileBytes: number; footerBytes: number } {
    const opening = this.size === 0 ? [MAGIC] : [];
    const dataEnd = this.size || MAGIC.length;
    const footer = this.serializeFooter(dataEnd, dataEnd + this.columnIndexes.offset);
    const footerBytes = footer.offset;
    footer.appendUint32(footerBytes);
    footer.appendBytes(MAGIC);
    const rest = [this.columnIndexes, this.offsetIndexes, footer].map((writer) => writer.getBytes());
    const fileBytes = rest.reduce((sum, part) => sum + part.length, dataEnd);
    return { tail: [...opening, ...rest], fileBytes, footerBytes };
  }

  private addChunk(chunk: EncodedChunk): ChunkRecord {
    const { bytes, pageOffsets, pageFirstRows, columnIndex } = chunk;
    const start = this.size;
    const offsetIndexAt = this.offsetIndexes.offset;
    serializeTCompactProtocol(this.offsetIndexes, {
      field_1: pageOffsets.map((offset, page) => ({
        field_1: BigInt(start + offset),
        field_2: (pageOffsets[page + 1] ?? bytes.length) - offset,
        field_3: BigInt(pageFirstRows[page]),
      })),
    });
    const record = {
      style: chunk.style,
      uncompressedBytes: chunk.uncompressedBytes,
      rows: chunk.rows,
      entries: chunk.entries,
      nulls: chunk.nulls,
      start,
      storedBytes: bytes.length,
      firstDataPage: start + pageOffsets[0],
      columnIndexAt: this.columnIndexes.offset,
      columnIndexBytes: columnIndex?.length ?? 0,
      offsetIndexAt,
      offsetIndexBytes: this.offsetIndexes.offset - offsetIndexAt,
    };
    if (columnIndex) this.columnIndexes.appendBytes(columnIndex);
    this.size += bytes.length;
    return record;
  }

  /** A row group at a time, since a large footer would take ten times its size as objects. */
  private serializeFooter(columnIndexesStart: number, offsetIndexesStart: number): ByteWriter {
    const writer = new ByteWriter();
    const rows = this.rowGroups.reduce((sum, [first]) => sum + first.rows, 0);
    const schema = flatten(this.root).map(schemaElement);
    openStruct(writer, { field_1: FORMAT_VERSION, field_2: schema, field_3: BigInt(rows) });

    writer.appendUint8(nextFieldHeader(ThriftType.LIST));
    writer.appendUint8((Math.min(this.rowGroups.length, 15) << 4) | ThriftType.STRUCT);
    if (this.rowGroups.length >= 15) writer.appendVarInt(this.rowGroups.length);
    this.rowGroups.forEach((chunks, ordinal) => {
      openStruct(writer, {
        field_1: chunks.map((chunk, column) =>
          describeChunk(this.leaves[column], chunk, columnIndexesStart, offsetIndexesStart),
        ),
        field_2: BigInt(chunks.reduce((sum, chunk) => sum + chunk.uncompressedBytes, 0)),
        field_3: BigInt(chunks[0].rows),
        field_5: BigInt(chunks[0].start),
        field_6: BigInt(chunks.reduce((sum, chunk) => sum + chunk.storedBytes, 0)),
      });
      // The library cannot write an i16.
      writer.appendUint8(nextFieldHeader(ThriftType.I16));
      writer.appendZigZag(ordinal);
      writer.appendUint8(0);
    });

    // Field numbers are stored as steps from the previous one, which was 4: these are created_by and column_orders.
    serializeTCompactProtocol(writer, { field_2: CREATED_BY, field_3: this.leaves.map(() => ({ field_1: {} })) });
    return writer;
  }
}

function describeChunk(leaf: Leaf, chunk: ChunkRecord, columnIndexesStart: number, offsetIndexesStart: number): Struct {
  const hasDictionary = chunk.style.encoding === Encoding.RLE_DICTIONARY;
  const hasColumnIndex = chunk.columnIndexBytes > 0;
  return {
    field_2: BigInt(chunk.start),
    field_3: {
      field_1: leaf.type,
      field_2: [...(hasDictionary ? [Encoding.PLAIN] : []), Encoding.RLE, chunk.style.encoding],
      field_3: leaf.path,
      field_4: chunk.style.codec,
      field_5: BigInt(chunk.entries),
      field_6: BigInt(chunk.uncompressedBytes),
      field_7: BigInt(chunk.storedBytes),
      field_9: BigInt(chunk.firstDataPage),
      field_11: hasDictionary ? BigInt(chunk.start) : undefined,
      field_12: { field_3: BigInt(chunk.nulls) },
    },
    field_4: BigInt(offsetIndexesStart + chunk.offsetIndexAt),
    field_5: chunk.offsetIndexBytes,
    field_6: hasColumnIndex ? BigInt(columnIndexesStart + chunk.columnIndexAt) : undefined,
    field_7: hasColumnIndex ? chunk.columnIndexBytes : undefined,
  };
}
