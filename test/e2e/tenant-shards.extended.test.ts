import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { addBlocks, blocksOf } from '../helpers/data/sample-buckets.js';
import { askForStatus } from '../helpers/rigs/cycle-status.js';
import { startS3Gate } from '../helpers/servers/s3-relay.js';
import { s3Flags, s3ForFile } from '../helpers/servers/s3-server.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile();
const s3 = await s3ForFile();

describe.skipIf(!temporal || !s3)("a tenant's shard of workers", { timeout: 240_000 }, () => {
  it("moves a killed worker's job to another member of the tenant's shard, and forgets its slots", async () => {
    const name = randomUUID();
    const folder = await s3.createBucket(name);
    addBlocks(folder, 4);
    const gate = await startS3Gate(s3.endpoint);
    const flags = [
      '--json',
      '-tamp.merge.threads=1',
      '-tamp.tenant_shard_size=1',
      ...s3Flags(s3, name, { host: gate.host }),
    ];
    const doomed = startTamp(['run', ...flags], temporal.env);
    const [, cycleId] = (await doomed.logged(/cycle=(\S+)/))!;
    await eventually(gate.isHolding, 'a merge is running');
    const survivor = startTamp(['worker', ...flags], temporal.env);
    const threads = async () => (await askForStatus(temporal.client, cycleId)).mergeThreads;
    await eventually(async () => (await threads()) === 2, 'both workers are counted');

    doomed.signal('SIGKILL');
    await doomed.exited;
    gate.open();
    await eventually(() => blocksOf(folder).retired.length === 4, 'the job is done');
    expect([await threads(), blocksOf(folder).unlisted]).toEqual([1, []]);
    survivor.signal('SIGTERM');
    expect((await jsonOf(survivor)).merges).toBe(1);
  });
});
