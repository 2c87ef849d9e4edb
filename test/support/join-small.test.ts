import fc from 'fast-check';
import { expect, test } from 'vitest';
import { joinSmall } from '../../src/support/join-small.js';

test('joining keeps the bytes and their order, and leaves no two neighbours that would fit together', () => {
  const property = fc.property(fc.array(fc.uint8Array({ maxLength: 30, size: 'max' })), (parts) => {
    const joined = Array.from(joinSmall(parts, 20), (part) => [...part]);
    expect(joined.flat()).toEqual(parts.flatMap((part) => [...part]));
    joined.slice(1).forEach((part, before) => expect(joined[before].length + part.length).toBeGreaterThan(20));
  });
  fc.assert(property, { seed: 7, numRuns: 150 });
});
