import protobuf from 'protobufjs';

export const INDEX_FILES = ['index.pb.zst', 'index.json.gz'];

/** Only the fields that the judges need. */
const PROTO_INDEX = protobuf
  .parse(
    `syntax = "proto3";
    message Time { uint32 seconds = 1; int32 nanos = 2; }
    message Meta { bytes blockID = 2; }
    message Compacted { Meta meta = 1; Time compactedTime = 2; }
    message Index { repeated Meta live = 2; repeated Compacted compacted = 3; }`,
  )
  .root.lookupType('Index');

interface ProtoIndex {
  live: { blockID: Buffer }[];
  compacted: { meta: { blockID: Buffer }; compactedTime: { seconds: number; nanos: number } }[];
}

export interface Entries {
  live: string[];
  compacted: { blockID: string; at: number }[];
}

/** Reads an index without Tamp's decoders. The stand-ins leave it uncompressed. */
export function entriesOf(key: string, { buffer, byteOffset, length }: Uint8Array): Entries {
  const bytes = Buffer.from(buffer, byteOffset, length);
  if (key.endsWith('.zst')) {
    const { live, compacted } = PROTO_INDEX.decode(bytes) as unknown as ProtoIndex;
    return {
      live: live.map(({ blockID }) => uuidOf(blockID)),
      compacted: compacted.map(({ meta, compactedTime: { seconds, nanos } }) => ({
        blockID: uuidOf(meta.blockID),
        at: seconds * 1000 + nanos / 1e6,
      })),
    };
  }
  const json: Record<'meta' | 'compacted', { blockID: string; compactedTime: string }[]> = JSON.parse(bytes.toString());
  return {
    live: json.meta.map(({ blockID }) => blockID),
    compacted: json.compacted.map(({ blockID, compactedTime }) => ({ blockID, at: Date.parse(compactedTime) })),
  };
}

function uuidOf(bytes: Buffer) {
  const hex = bytes.toString('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}
