import protobuf from 'protobufjs';
import {
  ENTRIES_PER_PIECE,
  InvalidIndexError,
  maxIndexBytes,
  type TenantIndex,
} from '../../commit/index/tenant-index.js';
import { mostBytesIn } from '../../parquet/zstd-frames.js';
import { inChunks } from '../../support/chunks.js';
import { messageOf } from '../../support/errors.js';
import { formatTime, parseTime, type Timestamp } from '../../support/time.js';
import { compress, decompress } from '../../support/zstd.js';
import type { BlockMeta } from '../block/meta.js';
import { dedicatedColumnsToJson, LEGACY_ENCODINGS, metaFromJson, type StoredMeta } from '../block/meta-json.js';

// In proto2 a field is written whenever it is set, which lets us write an empty field 17 as Tempo does.
const { root } = protobuf.parse(`
  syntax = "proto2";
  message Time { optional int64 seconds = 1; optional int32 nanos = 2; }
  message Meta {
    optional string format = 1;
    optional bytes blockID = 2;
    optional string tenantID = 5;
    optional Time startTime = 6;
    optional Time endTime = 7;
    optional int64 totalObjects = 8;
    optional uint64 size = 9;
    optional uint32 compactionLevel = 10;
    optional bytes encoding = 11;
    optional uint32 indexPageSize = 12;
    optional uint32 totalRecords = 13;
    optional string dataEncoding = 14;
    optional uint32 bloomShards = 15;
    optional uint32 footerSize = 16;
    optional string dedicatedColumns = 17;
    optional uint32 replicationFactor = 18;
  }
  message Compacted { optional Meta meta = 1; optional Time compactedTime = 2; }
  message Index { optional Time createdAt = 1; repeated Meta live = 2; repeated Compacted compacted = 3; }
`);
const indexType = root.lookupType('Index');

/** Every entry holds a block id. */
const FEWEST_BYTES_PER_FIELD = 16;
const UNSET_TIME = '0001-01-01T00:00:00Z';

type TimeMessage = Partial<Timestamp>;

interface MetaMessage {
  blockID?: Uint8Array;
  startTime?: TimeMessage;
  endTime?: TimeMessage;
  encoding?: Uint8Array;
  dedicatedColumns?: string;
  [plainField: string]: unknown;
}

interface IndexMessage {
  createdAt?: TimeMessage;
  live?: MetaMessage[];
  compacted?: { meta?: MetaMessage; compactedTime?: TimeMessage }[];
}

/** Messages that are joined end to end read as one, with their lists joined. */
export async function encodeProtoIndex({ createdAt, live, compacted }: TenantIndex<BlockMeta>): Promise<Uint8Array> {
  const encode = (message: IndexMessage): Uint8Array => indexType.encode(message).finish();
  const pieces = [
    encode({ createdAt: timeToMessage(createdAt) }),
    ...inChunks(live, ENTRIES_PER_PIECE).map((piece) => encode({ live: piece.map(({ meta }) => metaToMessage(meta)) })),
    ...inChunks(compacted, ENTRIES_PER_PIECE).map((piece) =>
      encode({
        compacted: piece.map(({ meta, compactedTime }) => ({
          meta: metaToMessage(meta),
          compactedTime: timeToMessage(compactedTime),
        })),
      }),
    ),
  ];
  return compress(Buffer.concat(pieces.splice(0)));
}

/** Throws `InvalidIndexError`. */
export async function decodeProtoIndex(bytes: Uint8Array): Promise<TenantIndex<BlockMeta>> {
  try {
    const limit = maxIndexBytes(bytes.length);
    if (mostBytesIn(bytes) > limit) throw new Error(`it is not zstd data of at most ${limit} bytes`);
    const encoded = await decompress(bytes);
    checkDensity(encoded);
    const message: IndexMessage = indexType.toObject(indexType.decode(encoded), { longs: Number });
    if (!message.createdAt) throw new Error('it has no creation time');
    return {
      createdAt: timeFromMessage(message.createdAt),
      live: (message.live ?? []).map((meta) => ({ meta: metaFromMessage(meta) })),
      compacted: (message.compacted ?? []).map(({ meta, compactedTime }) => ({
        meta: metaFromMessage(meta ?? {}),
        compactedTime: timeFromMessage(compactedTime),
      })),
    };
  } catch (error) {
    throw new InvalidIndexError(messageOf(error));
  }
}

/** Two bytes make an empty entry, and each would become an object. */
function checkDensity(encoded: Uint8Array): void {
  const reader = protobuf.Reader.create(encoded);
  const limit = 1000 + encoded.length / FEWEST_BYTES_PER_FIELD;
  for (let fields = 1; reader.pos < reader.len; fields++) {
    if (fields > limit) throw new Error(`it has more entries than ${encoded.length} bytes can hold`);
    reader.skipType(reader.uint32() & 7);
  }
}

function metaToMessage(meta: StoredMeta): MetaMessage {
  return {
    format: meta.format || undefined,
    blockID: Buffer.from(meta.blockID.replaceAll('-', ''), 'hex'),
    tenantID: meta.tenantID,
    startTime: timeToMessage(meta.startTime),
    endTime: timeToMessage(meta.endTime),
    totalObjects: meta.totalObjects || undefined,
    size: meta.size || undefined,
    compactionLevel: meta.compactionLevel || undefined,
    encoding: meta.encoding ? Uint8Array.of(LEGACY_ENCODINGS.indexOf(meta.encoding)) : undefined,
    indexPageSize: meta.indexPageSize || undefined,
    totalRecords: meta.totalRecords || undefined,
    dataEncoding: meta.dataEncoding,
    bloomShards: meta.bloomShards || undefined,
    footerSize: meta.footerSize || undefined,
    dedicatedColumns: textOfColumns(meta.dedicatedColumns),
    replicationFactor: meta.replicationFactor || undefined,
  };
}

/** Metas share their lists of columns. */
const columnTexts = new WeakMap<StoredMeta['dedicatedColumns'], string>();

function textOfColumns(columns: StoredMeta['dedicatedColumns']): string {
  if (columns.length === 0) return '';
  if (!columnTexts.has(columns)) columnTexts.set(columns, JSON.stringify(dedicatedColumnsToJson(columns)));
  return columnTexts.get(columns)!;
}

function metaFromMessage(message: MetaMessage): StoredMeta {
  const hex = Buffer.from(message.blockID ?? []).toString('hex');
  return metaFromJson({
    ...message,
    blockID: hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
    startTime: timeFromMessage(message.startTime),
    endTime: timeFromMessage(message.endTime),
    encoding: LEGACY_ENCODINGS[message.encoding?.[0] ?? 0] ?? `number ${message.encoding?.[0]}`,
    dedicatedColumns: message.dedicatedColumns ? JSON.parse(message.dedicatedColumns) : [],
  });
}

function timeToMessage(time: string): TimeMessage {
  const { seconds, nanos } = parseTime(time);
  return { seconds: seconds || undefined, nanos: nanos || undefined };
}

function timeFromMessage(time: TimeMessage | undefined): string {
  return time ? formatTime({ seconds: time.seconds ?? 0, nanos: time.nanos ?? 0 }) : UNSET_TIME;
}
