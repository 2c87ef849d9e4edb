import { expect, it } from 'vitest';
import { PackedMemory } from '../../../src/commit/poll/packed-memory.js';
import { blockID, metaOf } from '../../helpers/rigs/test-bucket.js';

function memoryOf(count: number) {
  const records = Array.from({ length: count }, (_, n) => ({
    meta: metaOf(blockID(n), { shard: { index: n % 2, count: 2 }, dedicatedColumns: [{ n: 'a' }] }),
    fingerprint: `v${n}@1`,
    ...(n % 3 === 0 && { marker: { version: 'm', writtenAt: n } }),
  }));
  const faults = new Map([['key', { fingerprint: 'f', message: 'it is empty' }]]);
  return { blocks: new Map(records.map((record) => [record.meta.blockID, record])), faults };
}

it('packs the tenants that were not used last, and gives them back unchanged', () => {
  const memory = new PackedMemory(10);
  const [large, small] = [memoryOf(2500), memoryOf(4)];
  memory.set('large', large);
  expect(memory.get('large')).toBe(large);
  memory.set('small', small);
  memory.set('other', memoryOf(4));

  expect(memory.get('small')).toBe(small);
  expect(memory.get('large')).not.toBe(large);
  expect(memory.get('large')).toEqual(large);
  memory.delete('small');
  expect([memory.get('small'), memory.keys().sort()]).toEqual([undefined, ['large', 'other']]);
});
