import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { activityInfo } from '@temporalio/activity';
import { describe, expect, it, onTestFinished } from 'vitest';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { type RigSettings, startCycleRig } from '../../helpers/rigs/cycle-rig.js';
import { startTimeSkippingServer } from '../../helpers/servers/temporal-server.js';
import { findTimeSkippingServer } from '../../helpers/servers/tools.js';
import { eventually } from '../../helpers/wait.js';

const classPath = await findTimeSkippingServer();
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/** A server has one clock, so each test has its own. The store and the activities follow that clock. */
async function startRig(settings: RigSettings) {
  const server = await startTimeSkippingServer(classPath!);
  onTestFinished(() => server.stop());
  let now = Date.now();
  const clock = () => {
    try {
      now = Math.max(now, activityInfo().currentAttemptScheduledTimestampMs);
    } catch {
      // Called by the test itself, outside any activity.
    }
    return now;
  };
  const rig = await startCycleRig(server.address, settings, clock);
  onTestFinished(() => rig.stop());
  return { ...rig, skip: server.skip };
}

describe.skipIf(!classPath)('retention, on the time-skipping server', { timeout: 240_000 }, () => {
  it("expires a block after 14 days, or after its tenant's own retention, and deletes it after the grace", async () => {
    const overridesFile = join(scratchFolder(), 'overrides.yaml');
    writeFileSync(overridesFile, 'overrides:\n  brief:\n    compaction:\n      block_retention: 48h\n');
    const rig = await startRig({ retention: '336h', poll: '6h', grace: '24h', overridesFile });
    const usual = await rig.addBlocks('usual', 1);
    const brief = await rig.addBlocks('brief', 1);
    await rig.run();
    await rig.settled();

    await rig.skip(47 * HOUR);
    expect(rig.live('brief')).toEqual(brief);
    await rig.skip(13 * HOUR);
    expect([rig.live('brief'), rig.stored('brief')]).toEqual([[], brief]);

    await rig.skip(14 * DAY - 61 * HOUR);
    expect(rig.store.keys('brief/'), 'an empty tenant keeps not even an index').toEqual([]);
    expect(rig.live('usual')).toEqual(usual);
    await rig.skip(23 * HOUR);
    expect([rig.live('usual'), rig.stored('usual')]).toEqual([[], usual]);
    await rig.skip(DAY);
    expect(rig.store.keys()).toEqual([]);
  });

  it('holds the deletes of a fall for a day, except of what was due anyway, and starts no job for them meanwhile', async () => {
    const rig = await startRig({ retention: '336h', poll: '30m', grace: '1h' });
    const [held] = await rig.addBlocks('a', 1, Date.now() - 5 * DAY);
    await rig.run();
    await rig.settled();
    await rig.addBlocks('a', 1, Date.now() - 15 * DAY);
    rig.changeSettings({ retention: '48h' });

    await rig.skip(23 * HOUR);
    expect([rig.live('a'), rig.stored('a')]).toEqual([[], [held]]);
    expect((await rig.children()).length).toBeLessThanOrEqual(2);
    await rig.skip(3 * HOUR);
    await eventually(() => rig.store.keys('a/').length === 0, 'the tenant is empty');
  });

  it("keeps a merge's inputs for compacted_block_retention, and then the job's own timer deletes them", async () => {
    const rig = await startRig({ poll: '5m', grace: '1h' });
    const inputs = await rig.addBlocks('a', 4);
    await rig.run();
    await rig.settled();
    const [output] = rig.live('a');

    await rig.skip(58 * MINUTE);
    expect(rig.stored('a')).toEqual([...inputs, output].sort());
    await rig.skip(20 * MINUTE);
    expect(rig.stored('a')).toEqual([output]);
    const children = await rig.children();
    expect(children).toEqual([expect.stringMatching(/^compact\/a\/level-1\//)]);
    expect((await rig.client.workflow.getHandle(children[0]).describe()).status.name).toBe('COMPLETED');
  });

  it('deletes nothing while no index can be written, however long the timer has slept', async () => {
    const rig = await startRig({ poll: '10m', grace: '1h' });
    await rig.addBlocks('a', 4);
    await rig.run();
    await rig.settled();

    rig.interceptStore(async (call, perform) => {
      if (call.operation === 'put' && call.key.includes('/index.')) throw new Error('access denied');
      return perform();
    });
    await rig.skip(4 * HOUR);
    expect(rig.stored('a')).toHaveLength(5);

    rig.interceptStore(async (_, perform) => perform());
    await rig.skip(30 * MINUTE);
    expect(rig.stored('a')).toEqual(rig.live('a'));
  });

  it('deletes a block that Tempo marked long ago, but only after our index has shown it for the grace', async () => {
    const rig = await startRig({ poll: '5m', grace: '1h' });
    const [block] = await rig.addBlocks('a', 1);
    const meta = rig.store.objects.get(`a/${block}/meta.json`)!;
    rig.store.objects.set(`a/${block}/meta.compacted.json`, { ...meta, modifiedAt: meta.modifiedAt - DAY });
    rig.store.objects.delete(`a/${block}/meta.json`);
    await rig.run();
    await rig.settled();

    await rig.skip(58 * MINUTE);
    expect(rig.stored('a')).toEqual([block]);
    await rig.skip(20 * MINUTE);
    await eventually(() => rig.store.keys().length === 0, 'the tenant is empty');
    expect(await rig.children()).toEqual([expect.stringMatching(/^delete\/a\//)]);
  });
});
