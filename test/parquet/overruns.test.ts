// Decoders write whole vectors, and may pass the end of their target. The arena leaves them 64 bytes for that.

import fc from 'fast-check';
import { compressSync } from 'snappy';
import { expect, test } from 'vitest';
import { arena, holds, kernels, put, runsUpTo } from './kernel-rig.js';
import { encodeDelta, encodeHybrid } from './plain-codecs.js';

const SPARE_BYTES = 64;
const UNTOUCHED = Array(256).fill(0xee);

interface Decoder {
  valueBytes: number;
  encode(values: number[]): ArrayLike<number>;
  decode(at: number, end: number, target: number, count: number): unknown;
}

const DECODERS: Record<string, Decoder> = {
  levels: {
    valueBytes: 1,
    encode: (values) => encodeHybrid(values, 3, [true, false]),
    decode: (at, end, target, count) => kernels.decodeLevels(at, end, 3, target, count),
  },
  indexes: {
    valueBytes: 4,
    encode: (values) => encodeHybrid(values, 11, [true, false]),
    decode: (at, end, target, count) => kernels.decodeIndexes(at, end, 11, target, count, 8),
  },
  deltas: {
    valueBytes: 8,
    encode: (values) => encodeDelta(values.map(BigInt), 64, 128, 4),
    decode: (at, end, target, count) => kernels.decodeDelta(at, end, 8, target, count),
  },
  snappy: {
    valueBytes: 1,
    encode: (values) => compressSync(Buffer.from(values)),
    decode: kernels.decompressSnappy,
  },
};

test.each(Object.entries(DECODERS))('%s, sound or damaged, stay near their target', (_, decoder) =>
  holds(fc.tuple(runsUpTo(7), fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 })), ([values, damage]) => {
    const bytes = Uint8Array.from(decoder.encode(values));
    for (const [position, byte] of damage) bytes[position % bytes.length] = byte;
    const targetBytes = values.length * decoder.valueBytes;
    const at = put(bytes);
    const before = put([...UNTOUCHED, ...Array(targetBytes + SPARE_BYTES).fill(0), ...UNTOUCHED]);
    const target = before + UNTOUCHED.length;

    const isSound = decoder.decode(at, at + bytes.length, target, values.length);
    if (damage.length === 0) expect(isSound).toBeTruthy();
    expect([...arena.view(before, UNTOUCHED.length)]).toEqual(UNTOUCHED);
    expect([...arena.view(target + targetBytes + SPARE_BYTES, UNTOUCHED.length)]).toEqual(UNTOUCHED);
  }),
);
