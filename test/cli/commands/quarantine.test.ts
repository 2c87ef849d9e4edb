import { expect, test } from 'vitest';
import { addBlocks, scratchFolder, TENANT } from '../../helpers/data/sample-buckets.js';
import { jsonOf, runTamp, startTamp } from '../../helpers/servers/tamp-process.js';

test('add, list and release can each be repeated, and the plan follows them', { timeout: 180_000 }, async () => {
  const bucket = scratchFolder();
  const [block] = addBlocks(bucket, 3);
  const tamp = (...args: string[]) => jsonOf(startTamp([...args, '--json', '--bucket', bucket]));
  const planned = async () => (await tamp('plan')).jobs[0].blocks;

  for (const reason of ['slow', 'crashes queriers']) await tamp('quarantine', 'add', block, '--reason', reason);
  expect(await tamp('quarantine', 'list')).toEqual({
    blocks: [{ tenant: TENANT, block, since: expect.any(String), cause: 'operator', reason: 'crashes queriers' }],
  });
  expect(await planned()).not.toContain(block);

  for (const released of [true, false]) {
    expect(await tamp('quarantine', 'release', `${TENANT}/${block}`)).toEqual({ tenant: TENANT, block, released });
  }
  expect(await planned()).toContain(block);
});

test.each([
  ['00000000-0000-4000-8000-000000000000', 'has no block'],
  ['../x', "Write a block's id"],
])('adding %s exits 2', async (block, message) => {
  const result = await runTamp(['quarantine', 'add', block, '--bucket', scratchFolder()]);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});
