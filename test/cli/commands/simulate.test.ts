import { readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { addBlocks, scratchFolder } from '../../helpers/data/sample-buckets.js';
import { jsonOf, runTamp, startTamp } from '../../helpers/servers/tamp-process.js';

describe('tamp simulate', () => {
  it("runs each strategy on a bucket's blocks, and writes nothing", async () => {
    const bucket = scratchFolder();
    addBlocks(bucket, 8);
    const files = readdirSync(bucket, { recursive: true });
    const args = ['simulate', '--json', '--bucket', bucket, '--now', '2026-09-25', '-tamp.split_and_merge.shards=2'];

    expect((await jsonOf(startTamp(args))).strategies).toMatchObject([
      { strategy: 'time-window', rewrittenPerByte: 2, finalBlocks: 1, workersNeeded: 1 },
      { strategy: 'split-and-merge', rewrittenPerByte: 1, finalBlocks: 2 },
      { strategy: 'leveled', rewrittenPerByte: 1, finalBlocks: 1 },
    ]);
    expect(readdirSync(bucket, { recursive: true })).toEqual(files);
  });

  it('prints a table and the backlog for a described ingest', async () => {
    const { code, stdout } = await runTamp(['simulate', '--partitions', '3', '--duration', '2h']);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^3 partitions, each flushing 20.0 MB every 5m, for 2h/);
    expect(stdout).toMatch(/Bytes rewritten per byte( +│ +\d\.\d\d){3}/);
    expect(stdout).toMatch(/leveled +[▁-█]{49} {2}1 worker/);
  });

  it.each([
    [['--partitions', '0'], 'above zero'],
    [['--partitions', '2', '--bucket', '.'], 'not both'],
    [['--flush-interval', '1ms'], 'shorter --duration'],
  ])('refuses %j', async (args, message) => {
    expect(await runTamp(['simulate', ...args])).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  });
});
