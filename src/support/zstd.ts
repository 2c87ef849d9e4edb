import { createRequire } from 'node:module';
import type * as Zstd from '@toondepauw/node-zstd';

export type ZstdLevel = 1 | 2;

const DEFAULT_LEVEL = 2;

interface Codec {
  encoders: Record<ZstdLevel, Zstd.Encoder>;
  decoder: Zstd.Decoder;
}

let codec: Codec | undefined;

function load(): Codec {
  if (codec) return codec;
  const { Encoder, Decoder } = createRequire(import.meta.url)('@toondepauw/node-zstd') as typeof Zstd;
  return (codec = { encoders: { 1: new Encoder(1), 2: new Encoder(2) }, decoder: new Decoder() });
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function compress(bytes: Uint8Array): Promise<Buffer> {
  return load().encoders[DEFAULT_LEVEL].encode(asBuffer(bytes));
}

/** Allocates whatever the data asks for. Bound that first with `mostBytesIn`. */
export function decompress(bytes: Uint8Array): Promise<Buffer> {
  return load().decoder.decode(asBuffer(bytes));
}

export function compressSync(bytes: Uint8Array, level: ZstdLevel = DEFAULT_LEVEL): Buffer {
  return load().encoders[level].encodeSync(asBuffer(bytes));
}

export function decompressSync(bytes: Uint8Array): Buffer {
  return load().decoder.decodeSync(asBuffer(bytes));
}
