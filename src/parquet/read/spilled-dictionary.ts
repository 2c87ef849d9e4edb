// Tempo sets no limit on a dictionary, and long unique strings make one of hundreds of megabytes. Such a page is
// decompressed once into a scratch file, and each slice reads back only the entries that it uses.

import { readFully, writeFully } from '../../support/files.js';
import type { Arena } from '../arena.js';
import { MalformedError } from '../errors.js';
import { Codec, PageType } from '../format.js';
import type { Address } from '../kernels.js';
import { checkPage, type ChunkFile, endOf, type PageHeader, readPageHeader } from './pages.js';
import { ByteStream, decompressSnappyStream, WindowedFile } from './snappy-stream.js';

const BUFFER_BYTES = 2 ** 16;

/** The size above which a dictionary is spilled. */
export function largestDictionaryIn(arenaBytes: number): number {
  return arenaBytes / 4;
}

function borrowBytes(arena: Arena, bytes: number): Uint8Array {
  return arena.view(arena.borrow(bytes), bytes);
}

/** After the page itself, the file holds where each entry begins, and where the last one ends. */
function appendEntryOffsets(arena: Arena, page: PageHeader, descriptor: number): void {
  const file = { read: (offset: number, target: Uint8Array) => readFully(descriptor, target, offset) };
  const entries = new ByteStream(file, 0, page.bytes, borrowBytes(arena, BUFFER_BYTES));
  const offsets = arena.wordsAt(arena.borrow((page.entries + 1) * 4), page.entries + 1);
  offsets[0] = 0;
  for (let entry = 0; entry < page.entries; entry++) {
    const length = entries.littleEndian(4);
    entries.skip(length);
    offsets[entry + 1] = offsets[entry] + 4 + length;
  }
  if (!entries.isAtEnd) throw new MalformedError('a dictionary has bytes after its last entry');
  writeFully(descriptor, arena.view(offsets.byteOffset, offsets.byteLength), page.bytes);
}

/** Spills the dictionary of a chunk of byte arrays, if it has one that is too large. Says whether it did. */
export function spillDictionary(arena: Arena, file: ChunkFile, descriptor: number): boolean {
  const page = readPageHeader(arena, file, file.chunk.start);
  const canStream = file.chunk.codec === Codec.SNAPPY || !page.isCompressed;
  if (page.type !== PageType.DICTIONARY || page.bytes <= largestDictionaryIn(arena.size) || !canStream) return false;

  checkPage(arena, file, page);
  const input = new ByteStream(file.source, page.bodyOffset, endOf(page), borrowBytes(arena, BUFFER_BYTES));
  const output = new WindowedFile(descriptor, borrowBytes(arena, Math.floor(arena.size / 8)));
  if (page.isCompressed) decompressSnappyStream(input, output, page.bytes);
  else output.append(input, page.bytes);
  output.finish();
  appendEntryOffsets(arena, page, descriptor);
  return true;
}

/** Makes `numbers` count the entries in use, renumbers `indexes` by it, and leaves -1 for the others. */
function renumber(indexes: Int32Array, numbers: Int32Array): number {
  numbers.fill(-1);
  for (let value = 0; value < indexes.length; value++) numbers[indexes[value]] = 0;
  let used = 0;
  for (let entry = 0; entry < numbers.length; entry++) if (numbers[entry] === 0) numbers[entry] = used++;
  for (let value = 0; value < indexes.length; value++) indexes[value] = numbers[indexes[value]];
  return used;
}

/** Borrows a PLAIN page of just the entries that `indexes` name, and renumbers those to match. */
export function loadUsedEntries(
  arena: Arena,
  page: PageHeader,
  descriptor: number,
  indexes: Int32Array,
): { at: Address; end: Address; count: number } {
  const numbers = arena.wordsAt(arena.borrow(page.entries * 4), page.entries);
  const offsets = arena.wordsAt(arena.borrow((page.entries + 1) * 4), page.entries + 1);
  readFully(descriptor, arena.view(offsets.byteOffset, offsets.byteLength), page.bytes);
  const count = renumber(indexes, numbers);
  const bytes = numbers.reduce(
    (sum, number, entry) => (number < 0 ? sum : sum + offsets[entry + 1] - offsets[entry]),
    0,
  );

  const at = arena.borrow(bytes);
  let end = at;
  // Entries are in order of first use, so most of those that a slice uses lie together.
  for (let entry = 0; entry < page.entries; entry++) {
    const start = offsets[entry];
    while (entry < page.entries && numbers[entry] >= 0) entry++;
    const length = offsets[entry] - start;
    if (length > 0) readFully(descriptor, arena.view(end, length), start);
    end += length;
  }
  return { at, end, count };
}
