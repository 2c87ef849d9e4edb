import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  compareTimes,
  earliest,
  fromUnixMillis,
  fromUnixNanos,
  isTime,
  latest,
  parseTime,
  toUnixMillis,
  toUnixNanos,
} from '../../src/support/time.js';

test('times compare to the nanosecond, across offsets', () => {
  const [first, second] = ['2026-09-21T16:15:33.123456788+02:00', '2026-09-21T14:15:33.123456789Z'];
  expect(compareTimes(first, second)).toBeLessThan(0);
  expect(compareTimes('2026-09-21T16:00:00.50+02:00', '2026-09-21T14:00:00.5Z')).toBe(0);
  expect([earliest([second, first]), latest([first, second])]).toEqual([first, second]);
});

test("Tempo's unset time is the first second of the year 1", () => {
  expect(parseTime('0001-01-01T00:00:00Z')).toEqual({ seconds: -62_135_596_800, nanos: 0 });
});

test('times are written in UTC without trailing zeros, and milliseconds round down', () => {
  expect(fromUnixMillis(1_700_000_060_500)).toBe('2023-11-14T22:14:20.5Z');
  expect(fromUnixNanos(-1n)).toBe('1969-12-31T23:59:59.999999999Z');
  expect(toUnixMillis('1969-12-31T23:59:59.999999999Z')).toBe(-1);
});

test('every nanosecond survives being written and read', () => {
  const nanos = fc.bigInt(-62_135_596_800n * 10n ** 9n, 253_402_300_799n * 10n ** 9n);
  fc.assert(
    fc.property(nanos, (instant) => toUnixNanos(fromUnixNanos(instant)) === instant),
    { seed: 1 },
  );
});

test.each(['2026-02-29T00:00:00Z', '2026-01-01T24:00:00Z', '2026-13-01T00:00:00Z', '2026-01-01T00:00:00', '', 5])(
  '%j is no time',
  (text) => expect(isTime(text)).toBe(false),
);
