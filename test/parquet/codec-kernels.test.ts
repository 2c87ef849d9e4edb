import fc from 'fast-check';
import { compressSync, uncompressSync } from 'snappy';
import { describe, expect, test } from 'vitest';
import {
  arena,
  between,
  holds,
  kernels,
  put,
  putReferences,
  referencedAt,
  runsUpTo,
  unsignedAt,
} from './kernel-rig.js';
import { decodeDelta, decodeHybrid, encodeDelta, encodeHybrid, pack } from './plain-codecs.js';

const choices = fc.array(fc.boolean(), { minLength: 1 });
const numbersOfWidth = (maxWidth: number) =>
  fc
    .integer({ min: 1, max: maxWidth })
    .chain((width) => fc.tuple(fc.constant(width), runsUpTo(2 ** width - 1), choices));

describe('levels', () => {
  test('decode any mix of runs and packed groups', () =>
    holds(numbersOfWidth(4), ([width, levels, prefersRuns]) => {
      const bytes = encodeHybrid(levels, width, prefersRuns);
      const [at, target] = [put(bytes), arena.borrow(levels.length)];
      expect(kernels.decodeLevels(at, at + bytes.length, width, target, levels.length)).toBe(1);
      expect([...arena.view(target, levels.length)]).toEqual(levels);
      expect(
        kernels.decodeLevels(at, at + bytes.length, width, arena.borrow(levels.length + 24), levels.length + 24),
      ).toBe(0);
    }));

  test('encode either half of the byte, with no padding', () =>
    holds(
      fc.tuple(numbersOfWidth(4), fc.constantFrom(0, 4), fc.constantFrom(16, 32, 256)),
      ([[width, levels], shift, shortestRun]) => {
        const joined = put(levels.map((level, index) => (level << shift) | ((index % 16) << (4 - shift))));
        const target = arena.borrow(levels.length * 2);
        expect(
          decodeHybrid(
            between(target, kernels.encodeLevels(joined, levels.length, shift, width, shortestRun, target)),
            width,
          ),
        ).toEqual(levels);
      },
    ));

  test('keep a long run as a run', () => {
    const levels = [1, 2, 3, 0, 1, 2, 3, 0, ...Array(5000).fill(2), 1];
    const [target, decoded] = [arena.borrow(levels.length), arena.borrow(levels.length)];
    const end = kernels.encodeLevels(put(levels), levels.length, 0, 2, 256, target);
    expect([...between(target, end)]).toEqual([3, 0b00111001, 0b00111001, 0x90, 0x4e, 2, 2, 1]);
    expect(kernels.decodeLevels(target, end, 2, decoded, levels.length)).toBe(1);
    expect([...arena.view(decoded, levels.length)]).toEqual(levels);
  });

  test('refuse a repeated level that is wider than the rest', () => {
    const at = put([20, 4]);
    expect(kernels.decodeLevels(at, at + 2, 2, arena.borrow(10), 10)).toBe(0);
  });

  test('tell equal repetitions from others, whatever the definitions', () =>
    holds(fc.tuple(runsUpTo(7), fc.nat()), ([repetitions, position]) => {
      const joined = (changed: number, step: number) =>
        put(repetitions.map((level, entry) => ((level ^ Number(entry === changed)) << 4) | ((entry * step) % 16)));
      const count = repetitions.length;
      expect(kernels.haveSameRepetitions(joined(-1, 1), joined(-1, 3), count)).toBe(1);
      expect(kernels.haveSameRepetitions(joined(-1, 1), joined(position % count, 1), count)).toBe(Number(count === 0));
    }));

  test('count more than a byte can', () => {
    const at = put(Array(20_001).fill(0x33));
    expect([kernels.countUnits(at, 20_001, 3), kernels.countValues(at, 20_001, 3)]).toEqual([20_001, 20_001]);
    expect([kernels.countUnits(at, 20_001, 2), kernels.countValues(at, 20_001, 2)]).toEqual([0, 0]);
  });

  test('join, and refuse any that is too high', () =>
    holds(
      fc.tuple(fc.array(fc.tuple(fc.nat(6), fc.nat(6)), { maxLength: 70 }), fc.nat(9), fc.nat(9)),
      ([pairs, maxRepetition, maxDefinition]) => {
        const [repetitions, levels] = [0, 1].map((half) => put(pairs.map((pair) => pair[half])));
        const areAllowed = pairs.every(
          ([repetition, definition]) => repetition <= maxRepetition && definition <= maxDefinition,
        );
        expect(kernels.joinLevels(levels, repetitions, pairs.length, maxRepetition, maxDefinition)).toBe(
          Number(areAllowed),
        );
        expect([...arena.view(levels, pairs.length)]).toEqual(
          pairs.map(([repetition, definition]) => repetition * 16 + definition),
        );
      },
    ));

  test('count units and values, and skip units', () =>
    holds(fc.tuple(runsUpTo(0x43), fc.nat(3), fc.nat(200)), ([levels, depth, skipped]) => {
      const at = put(levels);
      const starts = levels.flatMap((level, entry) => (level >> 4 <= depth ? [entry] : []));
      expect(kernels.countUnits(at, levels.length, depth)).toBe(starts.length);
      expect(kernels.countValues(at, levels.length, depth)).toBe(
        levels.filter((level) => (level & 15) === depth).length,
      );
      expect(kernels.skipUnits(at, levels.length, depth, skipped)).toBe(starts[skipped] ?? levels.length);
    }));
});

test('booleans pack and unpack', () =>
  holds(fc.array(fc.nat(1), { maxLength: 70 }), (bits) => {
    const [packed, unpacked] = [arena.borrow(bits.length), arena.borrow(bits.length)];
    expect([...between(packed, kernels.packBits(put(bits), bits.length, packed))]).toEqual(pack(bits.map(BigInt), 1));
    kernels.unpackBits(packed, unpacked, bits.length);
    expect([...arena.view(unpacked, bits.length)]).toEqual(bits);
  }));

describe('dictionary indexes', () => {
  test('decode, and refuse one beyond the dictionary', () =>
    holds(numbersOfWidth(31), ([width, indexes, prefersRuns]) => {
      const bytes = encodeHybrid(indexes, width, prefersRuns);
      const [at, target, highest] = [put(bytes), arena.borrow(indexes.length * 4), Math.max(0, ...indexes)];
      const decode = (limit: number) =>
        kernels.decodeIndexes(at, at + bytes.length, width, target, indexes.length, limit);
      expect(decode(highest + 1)).toBe(1);
      expect(unsignedAt(target, indexes.length)).toEqual(indexes);
      expect(decode(highest)).toBe(Number(indexes.length === 0));
    }));

  test('encode', () =>
    holds(numbersOfWidth(32), ([width, indexes]) => {
      const [source, target] = [arena.borrowCopy(Uint32Array.from(indexes)), arena.borrow(indexes.length * 5)];
      expect(
        decodeHybrid(between(target, kernels.encodeIndexes(source, indexes.length, width, target)), width),
      ).toEqual(indexes);
    }));
});

describe.each([32, 64])('%i-bit integers', (bits) => {
  const width = bits / 8;
  const integers = fc.integer({ min: 1, max: bits }).chain((range) => {
    const half = 2n ** BigInt(range - 1);
    return fc.array(fc.bigInt({ min: -half, max: half - 1n }), { maxLength: 300, size: 'max' });
  });
  const bytesOf = (values: bigint[]) => values.flatMap((value) => pack([BigInt.asUintN(bits, value)], bits));

  test('decode from deltas, in blocks of any shape', () =>
    holds(fc.tuple(integers, fc.constantFrom([128, 4], [128, 1], [256, 8])), ([values, [block, miniblocks]]) => {
      const bytes = encodeDelta(values, bits, block, miniblocks);
      const [at, target] = [put(bytes), arena.borrow(values.length * width)];
      expect(kernels.decodeDelta(at, at + bytes.length, width, target, values.length)).toBe(at + bytes.length);
      expect([...arena.view(target, values.length * width)]).toEqual(bytesOf(values));
      expect(kernels.decodeDelta(at, at + bytes.length - 1, width, target, values.length)).toBe(0);
    }));

  test('encode as deltas', () =>
    holds(integers, (values) => {
      const [source, target] = [put(bytesOf(values)), arena.borrow(values.length * 9 + 1100)];
      const end = kernels.encodeDelta(source, values.length, width, target);
      expect(decodeDelta(between(target, end), bits)).toEqual({ values, bytesRead: end - target });
    }));

  test('have bounds, signed or not', () =>
    holds(
      fc.tuple(
        integers.filter((values) => values.length > 0),
        fc.boolean(),
      ),
      ([values, isUnsigned]) => {
        const target = arena.borrow(16);
        kernels.integerBounds(put(bytesOf(values)), values.length, width, Number(isUnsigned), target);
        const sorted = values
          .map((value) => (isUnsigned ? BigInt.asUintN(bits, value) : value))
          .sort((a, b) => Number(a - b));
        expect([...arena.view(target, 2 * width)]).toEqual(bytesOf([sorted[0], sorted.at(-1)!]));
      },
    ));

  test('are looked up in a dictionary', () =>
    holds(
      fc.tuple(
        integers.filter((values) => values.length > 0),
        fc.array(fc.nat()),
      ),
      ([entries, picks]) => {
        const indexes = picks.map((pick) => pick % entries.length);
        const target = arena.borrow(indexes.length * width);
        kernels.lookUp(
          arena.borrowCopy(Int32Array.from(indexes)),
          indexes.length,
          put(bytesOf(entries)),
          width,
          target,
        );
        expect([...arena.view(target, indexes.length * width)]).toEqual(
          bytesOf(indexes.map((index) => entries[index])),
        );
      },
    ));
});

describe('byte arrays', () => {
  const strings = fc.array(fc.uint8Array({ maxLength: 80, size: 'max' }), { maxLength: 30 });

  test('in PLAIN encoding', () =>
    holds(strings, (values) => {
      const [target, references] = [arena.borrow(values.length * 84), arena.borrow(values.length * 8)];
      const end = kernels.encodePlainByteArrays(putReferences(values), values.length, target);
      expect([...between(target, end)]).toEqual(values.flatMap((value) => [value.length, 0, 0, 0, ...value]));
      expect(kernels.decodePlainByteArrays(target, end, references, values.length)).toBe(end);
      expect(referencedAt(references, values.length)).toEqual(values);
      if (values.length > 0) expect(kernels.decodePlainByteArrays(target, end - 1, references, values.length)).toBe(0);
    }));

  test('as lengths and concatenated bytes', () =>
    holds(strings, (values) => {
      const count = values.length;
      const [source, target, lengths, references] = [
        putReferences(values),
        ...[80, 4, 8].map((bytes) => arena.borrow(count * bytes)),
      ];
      const end = kernels.concatenate(source, count, target);
      kernels.lengthsOf(source, count, lengths);
      expect([...between(target, end)]).toEqual(values.flatMap((value) => [...value]));
      expect(unsignedAt(lengths, count)).toEqual(values.map((value) => value.length));
      expect(kernels.totalLength(source, 0, count)).toBe(end - target);
      expect(kernels.totalLength(source, put(Array(count * 4).fill(0)), count)).toBe(count * (values[0]?.length ?? 0));
      expect(kernels.referToConcatenated(target, end, lengths, references, count)).toBe(end);
      expect(referencedAt(references, count)).toEqual(values);
    }));
});

describe('snappy', () => {
  const repetitive = fc
    .array(fc.tuple(fc.uint8Array({ maxLength: 100, size: 'max' }), fc.integer({ min: 1, max: 30 })), { maxLength: 12 })
    .map((parts) => Buffer.concat(parts.flatMap(([bytes, times]) => Array(times).fill(bytes))));

  function decompress(stored: Uint8Array, size: number) {
    const [at, target] = [put(stored), arena.borrow(size)];
    return kernels.decompressSnappy(at, at + stored.length, target, size)
      ? Buffer.from(arena.view(target, size)).toString('latin1')
      : undefined;
  }

  test('decodes what the library encodes', () =>
    holds(repetitive, (bytes) =>
      expect(decompress(compressSync(bytes), bytes.length)).toEqual(bytes.toString('latin1')),
    ));

  test.each([1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17])('repeats a pattern of %i bytes', (period) => {
    const bytes = Buffer.from(Array.from({ length: 500 }, (_, at) => 1 + (at % period)));
    expect(decompress(compressSync(bytes), bytes.length)).toEqual(bytes.toString('latin1'));
  });

  test('decodes a copy with a four-byte distance', () => {
    expect(decompress(Uint8Array.of(7, 8, 97, 98, 99, (3 << 2) | 3, 3, 0, 0, 0), 7)).toBe('abcabca');
  });

  test('takes damaged data as the library does', () =>
    holds(fc.tuple(repetitive, fc.nat(), fc.nat(255)), ([bytes, position, byte]) => {
      const stored = Uint8Array.from(compressSync(bytes));
      const afterLength = 3;
      if (stored.length <= afterLength) return;
      stored[afterLength + (position % (stored.length - afterLength))] = byte;
      let expected;
      try {
        expected = uncompressSync(stored).toString('latin1');
      } catch {
        expected = undefined;
      }
      expect(decompress(stored, bytes.length)).toEqual(expected);
    }));
});
