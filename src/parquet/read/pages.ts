import type { Arena } from '../arena.js';
import { crc32 } from '../checksum.js';
import { decompress } from '../compression.js';
import { MalformedError } from '../errors.js';
import { type ByteSource, type ChunkLocation, Codec, Encoding, PageType } from '../format.js';
import type { Address } from '../kernels.js';
import { countOf } from '../thrift.js';

/** Headers are small, unless their statistics hold long strings. */
const FIRST_HEADER_GUESS = 512;
const HEADER_FIELDS = 32;
/** Where the fields of the header's inner struct begin. */
const DETAILS = 16;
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

/** `fields` are those of the `readPageHeader` kernel. */
function describe(fields: Float64Array, offset: number, bodyOffset: number, chunk: ChunkLocation): PageHeader {
  const type = fields[1];
  const [isVersion2, isDictionary] = [type === PageType.DATA_V2, type === PageType.DICTIONARY];
  const detailsField = type === PageType.DATA_V1 ? 5 : isDictionary ? 7 : isVersion2 ? 8 : 0;
  if (fields[detailsField] !== 1) throw new MalformedError('the description of a page is missing');

  const storedBytes = countOf(fields[3], "a page's stored size", chunk.end - bodyOffset);
  const mostBytes = Math.min(chunk.uncompressedBytes, storedBytes * (MAX_EXPANSION[chunk.codec] ?? Infinity));
  const bytes = countOf(fields[2], "a page's size", mostBytes);
  const entries = countOf(fields[DETAILS + 1], "a page's number of values", isDictionary ? bytes : chunk.entries);
  const encoding = countOf(isVersion2 ? fields[DETAILS + 4] : fields[DETAILS + 2], "a page's encoding");
  if (isDictionary && encoding !== Encoding.PLAIN && encoding !== Encoding.PLAIN_DICTIONARY) {
    throw new MalformedError(`a dictionary has encoding ${encoding}`);
  }
  const room = Math.min(bytes, storedBytes);
  const definitionBytes = isVersion2 ? countOf(fields[DETAILS + 5], "the size of a page's levels", room) : 0;
  const repetitionBytes = isVersion2
    ? countOf(fields[DETAILS + 6], "the size of a page's levels", room - definitionBytes)
    : 0;
  const checksum = fields[4] >>> 0;
  const isCompressed = chunk.codec !== Codec.UNCOMPRESSED && !(isVersion2 && fields[DETAILS + 7] === 0);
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
    const fields = arena.borrow(HEADER_FIELDS * 8 + length);
    const start = fields + HEADER_FIELDS * 8;
    source.read(offset, arena.view(start, length));
    const end = arena.kernels.readPageHeader(start, start + length, fields);
    arena.release(mark);
    if (end) return describe(arena.doubles.subarray(fields / 8, start / 8), offset, offset + end - start, chunk);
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
