import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createGzip, gunzip, gzip } from 'node:zlib';
import { z } from 'zod';
import { publicationSchema, retirementSchema } from '../../commit/blocks/block-record.js';
import {
  ENTRIES_PER_PIECE,
  type IndexEntry,
  InvalidIndexError,
  maxIndexBytes,
  type TenantIndex,
} from '../../commit/index/tenant-index.js';
import { inChunks } from '../../support/chunks.js';
import { messageOf } from '../../support/errors.js';
import { isTime } from '../../support/time.js';
import type { BlockMeta } from '../block/meta.js';
import { metaFromJson, metaToJson } from '../block/meta-json.js';

const RECORDS_VERSION = 1;
/** A real index has several times as many. Without a limit, a run of `{}` would parse to twenty times its size. */
const FEWEST_BYTES_PER_VALUE = 8;

const time = z.string().refine(isTime);

const indexSchema = z.object({
  created_at: time,
  meta: z.array(z.looseObject({})).nullish(),
  compacted: z.array(z.looseObject({ compactedTime: time })).nullish(),
  tampVersion: z.unknown().optional(),
});

/** Under `tamp` in each entry. Tempo ignores the key, and drops it from any index that it writes. */
const recordSchema = z.object({
  fingerprint: z.string(),
  publication: publicationSchema.optional(),
  marker: z.object({ version: z.string(), writtenAt: z.number() }).optional(),
  retirement: retirementSchema.optional(),
});

export async function encodeJsonIndex(index: TenantIndex<BlockMeta>): Promise<Uint8Array> {
  const pieces = piecesOf(index);
  if (index.live.length + index.compacted.length <= ENTRIES_PER_PIECE) return promisify(gzip)([...pieces].join(''));
  return pipeline(pieces, createGzip(), buffer);
}

function* piecesOf({ createdAt, live, compacted }: TenantIndex<BlockMeta>): Generator<string> {
  yield `{"created_at":${JSON.stringify(createdAt)},"meta":[`;
  yield* listItems(live, entryToJson);
  yield '],"compacted":[';
  yield* listItems(compacted, (entry) => ({ ...entryToJson(entry), compactedTime: entry.compactedTime }));
  yield `],"tampVersion":${RECORDS_VERSION}}`;
}

function* listItems<Entry>(entries: Entry[], toJson: (entry: Entry) => unknown): Generator<string> {
  for (const [n, piece] of inChunks(entries, ENTRIES_PER_PIECE).entries()) {
    yield (n === 0 ? '' : ',') + JSON.stringify(piece.map(toJson)).slice(1, -1);
  }
}

function entryToJson({ meta, record }: IndexEntry<BlockMeta>): Record<string, unknown> {
  return { ...metaToJson(meta), tamp: record && { ...record, meta: undefined } };
}

/** Throws `InvalidIndexError`. */
export async function decodeJsonIndex(bytes: Uint8Array): Promise<TenantIndex<BlockMeta>> {
  try {
    const text = await promisify(gunzip)(bytes, { maxOutputLength: maxIndexBytes(bytes.length) });
    checkDensity(text);
    const json = indexSchema.parse(JSON.parse(text.toString()));
    const entryOf = (entry: Record<string, unknown>): IndexEntry<BlockMeta> => {
      const meta = metaFromJson(entry);
      const ours = json.tampVersion === RECORDS_VERSION && entry.tamp !== undefined;
      return ours ? { meta, record: { meta, ...recordSchema.parse(entry.tamp) } } : { meta };
    };
    return {
      createdAt: json.created_at,
      live: (json.meta ?? []).map(entryOf),
      compacted: (json.compacted ?? []).map((entry) => ({ ...entryOf(entry), compactedTime: entry.compactedTime })),
    };
  } catch (error) {
    throw new InvalidIndexError(error instanceof z.ZodError ? 'it lacks the keys of an index' : messageOf(error));
  }
}

function checkDensity(text: Uint8Array): void {
  const [comma, brace, bracket] = Buffer.from(',{[');
  let values = 0;
  for (let at = 0; at < text.length; at++)
    if (text[at] === comma || text[at] === brace || text[at] === bracket) values++;
  if (values > 1000 + text.length / FEWEST_BYTES_PER_VALUE)
    throw new Error(`it has ${values} values in ${text.length} bytes`);
}
