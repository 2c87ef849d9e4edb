import { expect, test } from 'vitest';
import { choosePartBytes } from '../../../src/storage/s3/s3-upload.js';
import { MIB } from '../exercise.js';

test('the largest block fits in 10,000 parts of at least 5 MiB', () => {
  expect(choosePartBytes(1000, 1000)).toBe(5 * MIB);
  expect(choosePartBytes(64 * MIB, 1000)).toBe(64 * MIB);
  expect(choosePartBytes(5 * MIB, 107_374_182_400) * 10_000).toBeGreaterThanOrEqual(2 * 107_374_182_400);
});
