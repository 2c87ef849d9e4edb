import type { Arena } from '../arena.js';
import { MalformedError, reading } from '../errors.js';
import { Encoding, type Leaf, PhysicalType, widthOf } from '../format.js';
import type { Address } from '../kernels.js';
import { type ChunkSlice, type LoadedSlice, loadSlice, type PageCursor } from '../read/slice-levels.js';
import { decodeAsIndexes, decodeValues, isAllIndexes } from '../read/slice-values.js';
import { Dictionary } from './dictionary.js';
import { locateEntries, locateValues, type Pieces, piecesOf, type PlacedPieces } from './pieces.js';
import type { Levels } from './units.js';

/** A column that was worked out rather than read: joined levels, and values in PLAIN encoding. */
export interface PlainColumn {
  levels: Uint8Array;
  values: Uint8Array;
}

export type ColumnSource = ChunkSlice | PlainColumn;

/** A decoded column in the arena. */
export interface Column {
  leaf: Leaf;
  levels: Address;
  entryCount: number;
  /** Of `widthOf(leaf.type)` bytes each or, if there is a dictionary, 32-bit numbers in it. */
  values: Address;
  valueCount: number;
  dictionary?: Dictionary;
}

export function valueWidthOf(column: Column): number {
  return column.dictionary ? 4 : widthOf(column.leaf.type);
}

/** A source's levels, in which the pieces have been located. */
export interface LocatedLevels extends Levels {
  entriesTaken: number;
}

export interface GatheredColumn extends Column {
  /** By source, and at ascending addresses. */
  located: LocatedLevels[];
  /** For each source that is a chunk, where to look for its following rows. */
  cursors: (PageCursor | undefined)[];
}

export type UnitCounts = Pick<Pieces, 'depth' | 'sourceUnits'>;

export interface GatherRequest {
  leaf: Leaf;
  sources: ColumnSource[];
  pieces: PlacedPieces;
  /** For byte arrays: number the distinct values. Those that no piece takes are left out. */
  asDictionary: boolean;
  /** How many units the first sources must have at a depth other than that of the pieces. */
  alsoExpect?: UnitCounts;
  /** Where these same pieces were last located. That holds for each source whose repetition levels are equal. */
  located?: LocatedLevels[];
}

function loadPlain(arena: Arena, leaf: Leaf, column: PlainColumn): LoadedSlice {
  const levels = arena.keep(column.levels.length);
  arena.bytes.set(column.levels, levels);
  const at = arena.borrowCopy(column.values);
  const count = arena.kernels.countValues(levels, column.levels.length, leaf.maxDefinition);
  const page = { encoding: Encoding.PLAIN, at, end: at + column.values.length, count };
  return { levels, entryCount: column.levels.length, valueCount: count, pages: [page], skippedValues: 0 };
}

function readingSource<T>({ leaf, sources }: GatherRequest, source: number, step: () => T): T {
  const origin = sources[source];
  return 'file' in origin ? reading(origin.file, leaf.name, step) : step();
}

function expectUnits(arena: Arena, { depth, sourceUnits }: UnitCounts, source: number, slice: Levels): void {
  const units = arena.kernels.countUnits(slice.levels, slice.entryCount, depth);
  if (units !== sourceUnits[source]) {
    throw new MalformedError(`it has ${units} list elements where its neighbours have ${sourceUnits[source]}`);
  }
}

/** Finds the entries and values of one source's pieces, and returns how many entries they take. */
function locate(arena: Arena, request: GatherRequest, source: number, slice: Levels): number {
  const { leaf, pieces, alsoExpect } = request;
  const known = request.located?.[source];
  const isKnown =
    known?.entryCount === slice.entryCount &&
    arena.kernels.haveSameRepetitions(known.levels, slice.levels, slice.entryCount);
  if (!isKnown) expectUnits(arena, pieces, source, slice);
  if (alsoExpect && source < alsoExpect.sourceUnits.length) expectUnits(arena, alsoExpect, source, slice);
  const entriesTaken = isKnown ? known.entriesTaken : locateEntries(arena, pieces, source, slice);
  locateValues(arena, pieces, source, slice, leaf.maxDefinition);
  return entriesTaken;
}

function mostDistinctValues(slices: LoadedSlice[]): number {
  const inOne = (slice: LoadedSlice): number =>
    Math.min(slice.valueCount, isAllIndexes(slice) ? (slice.dictionary?.page.entries ?? 0) : Infinity);
  return slices.reduce((sum, slice) => sum + inOne(slice), 0);
}

/** Puts the values that one source contributes in their places in the column. */
function scatter(arena: Arena, column: Column, pieces: PlacedPieces, source: number, slice: LoadedSlice): void {
  const { kernels } = arena;
  const { leaf, dictionary } = column;
  const { order, count } = piecesOf(pieces, source);
  if (count === 0 || slice.valueCount === 0) return;

  const mark = arena.mark();
  const { values, valueCount, indexes } =
    dictionary && isAllIndexes(slice) ? decodeAsIndexes(arena, slice) : decodeValues(arena, leaf.type, slice);
  if (dictionary) {
    const renumbering = arena.borrow(valueCount * 4);
    arena.wordsAt(renumbering, valueCount).fill(-1);
    dictionary.fill((address) =>
      kernels.scatterInterned(pieces.address, order, count, indexes, values, renumbering, address, column.values),
    );
  } else {
    kernels.scatterValues(pieces.address, order, count, values, widthOf(leaf.type), column.values);
  }
  const refersToSourceDictionary = !dictionary && leaf.type === PhysicalType.BYTE_ARRAY && slice.dictionary;
  if (!refersToSourceDictionary) arena.release(mark);
}

/**
 * Builds one column out of pieces of others. Levels come first, from all sources, since they say where each value
 * belongs. Values then follow a source at a time, so that only one source's dictionary is ever in memory.
 */
export function gatherColumn(arena: Arena, request: GatherRequest): GatheredColumn {
  const { leaf, sources, pieces, asDictionary } = request;
  const slices: LoadedSlice[] = [];
  const located: LocatedLevels[] = [];
  let entryCount = 0;
  sources.forEach((origin, source) =>
    readingSource(request, source, () => {
      const slice = 'file' in origin ? loadSlice(arena, leaf, origin) : loadPlain(arena, leaf, origin);
      const entriesTaken = locate(arena, request, source, slice);
      slices.push(slice);
      located.push({ levels: slice.levels, entryCount: slice.entryCount, entriesTaken });
      entryCount += entriesTaken;
    }),
  );

  const levels = arena.keep(entryCount);
  const valueCount = arena.kernels.gatherLevels(pieces.address, pieces.count, levels);
  const values = arena.keep(valueCount * (asDictionary ? 4 : widthOf(leaf.type)));
  const dictionary = asDictionary ? new Dictionary(arena, Math.min(valueCount, mostDistinctValues(slices))) : undefined;
  const cursors = slices.map((slice) => slice.next);
  const column = { leaf, levels, entryCount, values, valueCount, dictionary, located, cursors };
  slices.forEach((slice, source) =>
    readingSource(request, source, () => scatter(arena, column, pieces, source, slice)),
  );
  return column;
}
