// Verification's own reading of a footer. It takes columns, levels and positions from the file, and not from `Layout`.

import { Repetition } from '../../parquet/format.js';
import type { Level } from './kernels.js';
import { CompactReader, type Fields, fieldsIn, numberIn } from './thrift.js';

/** Steps of a path that only spell out a list or a map. */
const SCAFFOLDING = new Set(['list', 'element', 'key_value', 'value']);
const UNSIGNED_TYPES = [11, 12, 13, 14];

export interface StoredColumn {
  name: string;
  position: number;
  type: number;
  isUnsigned: boolean;
  highest: Level;
}

/** The rows, or a list of groups in them. A list of plain values is a column. */
export interface StoredList {
  name: string;
  highest: Level;
  columns: StoredColumn[];
  lists: StoredList[];
}

export type ByteRange = [start: number, end: number];

export interface StoredGroup {
  rows: number;
  ordinal: unknown;
  data: ByteRange;
  columnIndexes: ByteRange;
  offsetIndexes: ByteRange;
  /** No fewer than its spans. */
  spanSlots: number;
  codecs: string;
  /** Its part of the footer, which takes far less memory than the objects that it stands for. */
  description: Uint8Array;
}

export interface StoredFile {
  schema: StoredList;
  /** Without those that have no rows. */
  groups: StoredGroup[];
}

export interface StoredChunk {
  start: number;
  end: number;
  codec: number;
  entries: number;
  uncompressedBytes: number;
  firstDataPage: number;
  statistics?: Fields;
  columnIndex?: ByteRange;
  offsetIndex?: ByteRange;
}

function rangeIn(fields: Fields, offsetField: number): ByteRange | undefined {
  if (!fields[offsetField] || !fields[offsetField + 1]) return undefined;
  const start = numberIn(fields, offsetField);
  return [start, start + numberIn(fields, offsetField + 1)];
}

function chunksIn(group: Fields): StoredChunk[] {
  const columns = fieldsIn(group, 1);
  return columns.map((_, position) => {
    const chunk = fieldsIn(columns, position);
    const details = fieldsIn(chunk, 3);
    const start = numberIn(details, details[11] ? 11 : 9);
    return {
      start,
      end: start + numberIn(details, 7),
      codec: numberIn(details, 4),
      entries: numberIn(details, 5),
      uncompressedBytes: numberIn(details, 6),
      firstDataPage: details[9] as number,
      statistics: details[12] === undefined ? undefined : fieldsIn(details, 12),
      offsetIndex: rangeIn(chunk, 4),
      columnIndex: rangeIn(chunk, 6),
    };
  });
}

export function chunksOf({ description }: StoredGroup): StoredChunk[] {
  return chunksIn(new CompactReader(description).struct());
}

function spanning(ranges: (ByteRange | undefined)[]): ByteRange {
  const present = ranges.filter((range) => range !== undefined);
  if (present.length === 0) return [0, 0];
  return [Math.min(...present.map((range) => range[0])), Math.max(...present.map((range) => range[1]))];
}

function readSchema(elements: Fields): StoredList {
  let [next, position] = [1, 0];

  function addMembers(list: StoredList, group: Fields, path: string[], level: Level): void {
    for (let left = numberIn(group, 5); left > 0; left--) {
      const element = fieldsIn(elements, next++);
      const step = Buffer.from(element[4] as Uint8Array).toString();
      const steps = SCAFFOLDING.has(step) ? path : [...path, step];
      const isRepeated = element[3] === Repetition.REPEATED;
      const highest = level + (isRepeated ? 0x11 : Number(element[3] === Repetition.OPTIONAL));
      const name = steps.join('.');
      if (element[1] !== undefined) {
        const isUnsigned = UNSIGNED_TYPES.includes(element[6] as number);
        list.columns.push({ name, position: position++, type: numberIn(element, 1), isUnsigned, highest });
      } else if (isRepeated) {
        const inner: StoredList = { name, highest, columns: [], lists: [] };
        addMembers(inner, element, steps, highest);
        if (inner.columns[0]?.name === name) list.columns.push(inner.columns[0]);
        else list.lists.push(inner);
      } else {
        addMembers(list, element, steps, highest);
      }
    }
  }

  const rows: StoredList = { name: '', highest: 0, columns: [], lists: [] };
  addMembers(rows, fieldsIn(elements, 0), [], 0);
  return rows;
}

export function listNamed(list: StoredList, name: string): StoredList | undefined {
  if (list.name === name) return list;
  const inner = list.lists.find((candidate) => `${name}.`.startsWith(`${candidate.name}.`));
  return inner && listNamed(inner, name);
}

/** The first column that has an entry for each element of a list, and so shows the list's own levels. */
export function leadOf(list: StoredList): StoredColumn {
  return list.columns.find((column) => column.highest === list.highest)!;
}

/** The schema must have been found to be one of Tempo's. */
export function readStoredFile(footer: Uint8Array): StoredFile {
  const fields = new CompactReader(footer).struct(0, 4, (_, description) => new Uint8Array(description));
  const schema = readSchema(fieldsIn(fields, 2));
  const spanIds = leadOf(listNamed(schema, 'rs.ss.Spans')!);
  const groups = (fieldsIn(fields, 4) as Uint8Array[]).map((description): StoredGroup => {
    const group = new CompactReader(description).struct();
    const chunks = chunksIn(group);
    return {
      rows: numberIn(group, 3),
      ordinal: group[7],
      data: spanning(chunks.map(({ start, end }) => [start, end])),
      columnIndexes: spanning(chunks.map((chunk) => chunk.columnIndex)),
      offsetIndexes: spanning(chunks.map((chunk) => chunk.offsetIndex)),
      spanSlots: chunks[spanIds.position].entries,
      codecs: chunks.map((chunk) => chunk.codec).join(''),
      description,
    };
  });
  return { schema, groups: groups.filter((group) => group.rows > 0) };
}
