import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { clearPause, setPause } from '../../../src/commit/control/pauses.js';
import { MergeRefusedError } from '../../../src/commit/errors.js';
import { writeRedaction } from '../../../src/tempo/redaction/redactions.js';
import { triggerSignal } from '../../../src/workflows/messages.js';
import { type CycleRig, cycleRigsOn } from '../../helpers/rigs/cycle-rig.js';
import { temporalForFile } from '../../helpers/servers/temporal-server.js';
import { eventually } from '../../helpers/wait.js';

const server = await temporalForFile();
const DAY = 86_400_000;

async function startRedaction(rig: CycleRig, tenant: string, originalBlock: string) {
  const request = { tenant, id: randomUUID() };
  await writeRedaction(rig.store, request, { traceIDs: [originalBlock.replaceAll('-', '')] });
  return rig.client.workflow.start('redactTraces', { workflowId: request.id, taskQueue: rig.cycleId, args: [request] });
}

describe.skipIf(!server)("an operator's requests, on a real Temporal server", { timeout: 180_000 }, () => {
  const startRig = cycleRigsOn(server, { retention: '48h', minCycleInterval: '100ms' });

  it('pauses each kind of work alone and for one tenant, until it is resumed and triggered', async () => {
    const rig = await startRig();
    for (const tenant of ['a', 'b']) {
      await rig.addBlocks(tenant, 4);
      await rig.addBlocks(tenant, 2, Date.now() - 3 * DAY);
    }
    const pauses = [
      { kind: 'pause-compaction', tenant: 'a' } as const,
      { kind: 'pause-retention', tenant: 'b' } as const,
    ];
    for (const pause of pauses) await setPause(rig.store, pause);
    await rig.run();
    await rig.settled();
    expect([rig.live('a').length, rig.live('b').length]).toEqual([4, 3]);

    for (const pause of pauses) await clearPause(rig.store, pause);
    await rig.cycle.signal(triggerSignal);
    await eventually(() => rig.live('a').length + rig.live('b').length === 2, 'the work is done, long before a poll');
  });

  it('keeps retention on schedule while every merge fails, and deletes nothing while it is paused', async () => {
    const rig = await startRig({ poll: '300ms', grace: '1s' });
    rig.merger.midway = () => Promise.reject(new MergeRefusedError('no'));
    const young = await rig.addBlocks('a', 4);
    const kept = await rig.addBlocks('b', 1, Date.now() - 3 * DAY);
    await rig.addBlocks('a', 2, Date.now() - 3 * DAY);
    rig.interceptStore(async ({ operation, key }, perform) => {
      const retiresB = operation === 'putIfAbsent' && key === `b/${kept[0]}/meta.compacted.json`;
      if (retiresB) await setPause(rig.store, { kind: 'pause-retention', tenant: 'b' });
      return perform();
    });
    await rig.run();
    await eventually(
      () => rig.merger.requests.length > 0 && rig.stored('a').length === 4,
      'the old blocks are deleted',
    );
    expect(rig.live('a')).toEqual(young);

    await eventually(() => rig.live('b').length === 0, 'the block of b has expired');
    const expiry = (await rig.children()).find((id) => id.startsWith('expire/b/'))!;
    await rig.client.workflow.getHandle(expiry).result();
    expect(rig.stored('b')).toEqual(kept);
    await clearPause(rig.store, { kind: 'pause-retention', tenant: 'b' });
    await eventually(() => rig.stored('b').length === 0, 'it is deleted');
  });

  it.each(['fails', 'is cancelled'])('leaves nothing in the way of compaction if a redaction %s', async (ending) => {
    const rig = await startRig();
    const blocks = await rig.addBlocks('a', 4);
    await setPause(rig.store, { kind: 'pause-compaction' });
    await rig.run();
    await rig.settled();
    rig.merger.midway = (_, { signal }) =>
      ending === 'fails' ? Promise.reject(new MergeRefusedError('no')) : once(signal!, 'abort');

    const redaction = await startRedaction(rig, 'a', blocks[0]);
    if (ending === 'fails') {
      const report = await redaction.result();
      expect([report.aftermath, report.failures]).toEqual([undefined, [{ block: blocks[0], message: 'no' }]]);
    } else {
      await eventually(() => rig.merger.requests.length > 0, 'the rewrite has begun');
      await redaction.cancel();
      await expect(redaction.result()).rejects.toThrow(/cancelled/);
    }
    expect(rig.stored('a')).toEqual(blocks);

    rig.merger.midway = () => {};
    await clearPause(rig.store, { kind: 'pause-compaction' });
    await rig.cycle.signal(triggerSignal);
    await eventually(() => rig.live('a').length === 1, 'the blocks are merged');
    expect(rig.liveData('a')).toEqual(blocks);
  });
});
