import { describe, expect, it } from 'vitest';
import { listQuarantined, release } from '../../../src/commit/blocks/quarantine.js';
import { BadBlockError } from '../../../src/commit/errors.js';
import { StoreFullError } from '../../../src/storage/object-store.js';
import type { MergeRequest } from '../../../src/tempo/merge/types.js';
import { cycleRigsOn } from '../../helpers/rigs/cycle-rig.js';
import { temporalForFile } from '../../helpers/servers/temporal-server.js';
import { eventually } from '../../helpers/wait.js';

const server = await temporalForFile();
const HOUR = 3_600_000;

function blame(request: MergeRequest, blockID: string) {
  const isInput = request.inputs.some(({ meta }) => meta.blockID === blockID);
  if (isInput) throw new BadBlockError(blockID, 'a page has a wrong checksum');
}

describe.skipIf(!server)('faults, on a real Temporal server', { timeout: 180_000 }, () => {
  const startRig = cycleRigsOn(server);

  it('quarantines a block at the second attempt, compacts its neighbours, and plans it again on release', async () => {
    const rig = await startRig({ poll: '300ms', minCycleInterval: '100ms' });
    const blocks = await rig.addBlocks('a', 4, Date.now() - 72 * HOUR);
    const bad = blocks[2];
    rig.merger.midway = (request) => blame(request, bad);
    await rig.run();
    const totals = await rig.settled();

    expect(rig.merger.requests.map((request) => request.inputs.length)).toEqual([4, 4, 3]);
    expect(totals.faults).toEqual([{ tenant: 'a', block: bad, message: `block ${bad}: a page has a wrong checksum` }]);
    expect(await listQuarantined(rig.store, 'a')).toMatchObject([
      { blockID: bad, reason: 'a page has a wrong checksum' },
    ]);
    expect(rig.liveData('a')).toEqual(blocks);
    expect(rig.stored('a')).toHaveLength(5);

    rig.merger.midway = () => {};
    await release(rig.store, { tenantID: 'a', blockID: bad });
    await eventually(() => rig.live('a').length === 1, 'the released block is merged');
  });

  it('quarantines nothing for one bad read, or for a bad output', async () => {
    const rig = await startRig();
    const blocks = await rig.addBlocks('a', 4);
    const { requests } = rig.merger;
    rig.merger.midway = (request) => requests.length === 1 && blame(request, blocks[0]);
    rig.merger.check = () => {
      if (requests.length < 4) throw new BadBlockError(requests.at(-1)!.output.blockID, 'bloom-0 is missing');
    };
    await rig.run();

    expect(await rig.settled()).toMatchObject({ faults: [], merged: { jobs: 1 } });
    expect(await listQuarantined(rig.store, 'a')).toEqual([]);
  });

  it('plans again, with no fault, when an input is missing because it has been retired', async () => {
    const rig = await startRig();
    const [gone, ...rest] = await rig.addBlocks('a', 4);
    rig.merger.midway = async (request) => {
      if (rig.merger.requests.length === 2) await rig.store.delete(rig.store.keys(`a/${gone}/`));
      blame(request, gone);
    };
    await rig.run();

    expect((await rig.settled()).faults).toEqual([]);
    expect(await listQuarantined(rig.store, 'a')).toEqual([]);
    expect(rig.liveData('a')).toEqual(rest);
  });

  it('expires and deletes on schedule while every merge fails, and does not retry into a full disk', async () => {
    const rig = await startRig({ poll: '300ms', grace: '6s', retention: '48h' });
    const young = await rig.addBlocks('a', 4);
    await rig.addBlocks('a', 3, Date.now() - 72 * HOUR);
    rig.merger.midway = () => Promise.reject(new StoreFullError('memory://', 'ENOSPC'));
    await rig.run();

    expect(await rig.settled()).toMatchObject({
      expiredBlocks: 3,
      faults: [{ message: expect.stringContaining('out of space') }],
    });
    await eventually(() => rig.stored('a').length === 4, 'the expired blocks are deleted');
    expect(rig.live('a')).toEqual(young);
    expect(rig.merger.requests).toHaveLength(1);
  });

  it('rewrites no key once for each job', async () => {
    const rig = await startRig();
    await rig.addBlocks('a', 64);
    const writes = new Map<string, number>();
    rig.interceptStore(async ({ operation, key }, perform) => {
      if (operation.startsWith('put')) writes.set(key, (writes.get(key) ?? 0) + 1);
      return perform();
    });
    await rig.run();

    const { jobs } = (await rig.settled()).merged;
    expect(jobs).toBeGreaterThanOrEqual(21);
    expect(Math.max(...writes.values())).toBeLessThan(jobs);
  });
});
