import type { Arena } from './arena.js';
import { crc32 } from './checksum.js';
import { decompress } from './compression.js';
import { MalformedError } from './errors.js';
import { type ByteSource, type ChunkLocation, Codec, Encoding, PageType } from './format.js';
import type { Address } from './kernels.js';
import { countOf, readStruct, type Struct, structOf, thriftReader } from './thrift.js';

/** Headers are small, unless their statistics hold long strings. */
const FIRST_HEADER_GUESS = 512;
const CHECKSUM_STEP = 2 ** 20;
/** Snappy cannot shrink anything further than this, and zstd only a run of one byte. */
const MAX_EXPANSION: Record<number, number> = { [Codec.UNCOMPRESSED]: 1, [Codec.SNAPPY]: 22, [Codec.ZSTD]: 2 ** 15 };

export interface PageHeader {
  type: number;
  /** Where the header begins in the file. */
  offset: number;
  bodyOffset: number;
  storedBytes: number;
  bytes: number;
  checksum: number;
  /** Of a dictionary, the number of its values. */
  entries: number;
  encoding: number;
  /** Version 2 pages keep their levels uncompressed, ahead of the values. */
  repetitionBytes: number;
  definitionBytes: number;
  isCompressed: boolean;
}

export interface ChunkFile {
  source: ByteSource;
  chunk: ChunkLocation;
}

export function endOf(page: PageHeader): number {
  return page.bodyOffset + page.storedBytes;
}

function describe(header: Struct, offset: number, bodyOffset: number, chunk: ChunkLocation): PageHeader {
  const type = header.field_1 as number;
  const [isVersion2, isDictionary] = [type === PageType.DATA_V2, type === PageType.DICTIONARY];
  const stated =
    type === PageType.DATA_V1 ? header.field_5 : isDictionary ? header.field_7 : isVersion2 && header.field_8;
  const details = structOf(stated, 'the description of a page');

  const storedBytes = countOf(header.field_3, "a page's stored size", chunk.end - bodyOffset);
  const mostBytes = Math.min(chunk.uncompressedBytes, storedBytes * (MAX_EXPANSION[chunk.codec] ?? Infinity));
  const bytes = countOf(header.field_2, "a page's size", mostBytes);
  const entries = countOf(details.field_1, "a page's number of values", isDictionary ? bytes : chunk.entries);
  const encoding = countOf(isVersion2 ? details.field_4 : details.field_2, "a page's encoding");
  if (isDictionary && encoding !== Encoding.PLAIN && encoding !== Encoding.PLAIN_DICTIONARY) {
    throw new MalformedError(`a dictionary has encoding ${encoding}`);
  }
  const room = Math.min(bytes, storedBytes);
  const definitionBytes = isVersion2 ? countOf(details.field_5, "the size of a page's levels", room) : 0;
  const repetitionBytes = isVersion2
    ? countOf(details.field_6, "the size of a page's levels", room - definitionBytes)
    : 0;
  const checksum = Number(header.field_4 ?? 0) >>> 0;
  const isCompressed = chunk.codec !== Codec.UNCOMPRESSED && !(isVersion2 && details.field_7 === false);
  return {
    type,
    offset,
    bodyOffset,
    storedBytes,
    bytes,
    checksum,
    entries,
    encoding,
    repetitionBytes,
    definitionBytes,
    isCompressed,
  };
}

export function readPageHeader(arena: Arena, { source, chunk }: ChunkFile, offset: number): PageHeader {
  for (let guess = FIRST_HEADER_GUESS; ; guess *= 4) {
    const length = Math.min(guess, chunk.end - offset);
    const mark = arena.mark();
    const bytes = arena.view(arena.borrow(length), length);
    source.read(offset, bytes);
    const reader = thriftReader(bytes);
    const header = readStruct(reader);
    arena.release(mark);
    if (header) return describe(header, offset, offset + reader.offset, chunk);
    if (length < guess) throw new MalformedError(`the page header at byte ${offset} is unreadable`);
  }
}

/** As in Tempo, a checksum of zero means that there is none. */
function expectChecksum(page: PageHeader, actual: number): void {
  if (page.checksum !== 0 && page.checksum !== actual) {
    throw new MalformedError(`the page at byte ${page.offset} fails its checksum`);
  }
}

/** Verifies a page of any size without decoding it. */
export function checkPage(arena: Arena, { source }: ChunkFile, page: PageHeader): void {
  const mark = arena.mark();
  const buffer = arena.borrow(CHECKSUM_STEP);
  let checksum = 0;
  for (let done = 0; done < page.storedBytes; done += CHECKSUM_STEP) {
    const part = arena.view(buffer, Math.min(CHECKSUM_STEP, page.storedBytes - done));
    source.read(page.bodyOffset + done, part);
    checksum = crc32(part, checksum);
  }
  arena.release(mark);
  expectChecksum(page, checksum);
}

/** Verifies and decompresses a page into `page.bytes` of borrowed space. */
export function loadPage(arena: Arena, { source, chunk }: ChunkFile, page: PageHeader): Address {
  if (!page.isCompressed && page.storedBytes !== page.bytes) {
    throw new MalformedError(`the uncompressed page at byte ${page.offset} has two sizes`);
  }
  const body = arena.borrow(page.bytes);
  const mark = arena.mark();
  const stored = page.isCompressed ? arena.borrow(page.storedBytes) : body;
  source.read(page.bodyOffset, arena.view(stored, page.storedBytes));
  if (page.storedBytes > 0) expectChecksum(page, crc32(arena.view(stored, page.storedBytes)));
  if (page.isCompressed) {
    const levelBytes = page.repetitionBytes + page.definitionBytes;
    arena.bytes.copyWithin(body, stored, stored + levelBytes);
    const from = { address: stored + levelBytes, bytes: page.storedBytes - levelBytes };
    decompress(arena, chunk.codec, from, { address: body + levelBytes, bytes: page.bytes - levelBytes });
  }
  arena.release(mark);
  return body;
}
