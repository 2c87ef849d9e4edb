import { expect, test } from 'vitest';
import { searchTenant } from '../../src/bucket/search-traces.js';
import { A, B, TENANT, TestBucket } from './test-bucket.js';

const TRACE = 'a'.repeat(32);

test('a live block that the store refuses is named, and the others are searched', async () => {
  const bucket = await TestBucket.with(A, B);
  const search = await searchTenant(bucket.worker(), TENANT, async ({ blockID }) => {
    if (blockID === A) throw new Error('access denied');
    return [TRACE];
  });
  expect(search).toMatchObject({ unsearchable: [{ block: A, message: 'access denied' }], live: [{ block: B }] });
});

test('a block that is replaced while it is searched is named as in flux', async () => {
  const bucket = await TestBucket.with(A);
  const search = await searchTenant(bucket.worker(), TENANT, async () => {
    if (bucket.having('meta.json').includes(A)) await bucket.compact([A], B);
    throw new Error('gone');
  });
  expect(search).toMatchObject({ unsearchable: [], isStale: true, inFlux: [A] });
});
