import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { IDENTITY_KEY } from '../../src/commit/control/identity.js';
import { addBlocks, blocksOf, TENANT } from '../helpers/data/sample-buckets.js';
import { startSharedAddress } from '../helpers/servers/s3-relay.js';
import { s3Flags, s3ForFile } from '../helpers/servers/s3-server.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile();
const servers = [await s3ForFile('production'), await s3ForFile('staging')];

const identityOf = (folder: string) => JSON.parse(readFileSync(join(folder, IDENTITY_KEY), 'utf8')).id;

describe.skipIf(!temporal || !servers[0])("a bucket's identity", { timeout: 300_000 }, () => {
  it('keeps production and its exact copy apart, at one address and in one namespace', async () => {
    const [name, host] = [randomUUID(), await startSharedAddress(servers)];
    const [production, staging] = await Promise.all(
      servers.map(async (server) => ({
        folder: await server.createBucket(name),
        start: (...args: string[]) => startTamp([...args, '--json', ...s3Flags(server, name, { host })], temporal.env),
      })),
    );
    const kept = addBlocks(production.folder, 1);
    const doomed = addBlocks(production.folder, 1, { tenantID: 't0' });
    const run = production.start('run');
    const [, cycleId] = (await run.logged(/cycle=(\S+)/))!;
    await eventually(() => existsSync(join(production.folder, 't0/index.json.gz')), 'production is indexed');
    // With the identity, the leases and every file's time.
    execFileSync('cp', ['-pR', `${production.folder}/.`, staging.folder]);
    const identity = identityOf(production.folder);

    expect(await jsonOf(staging.start('purge-tenant', 't0', '--yes'))).toMatchObject({ done: true });
    expect([blocksOf(production.folder, 't0').live, blocksOf(staging.folder, 't0').live]).toEqual([doomed, []]);

    addBlocks(staging.folder, 3);
    const report = await jsonOf(staging.start('run', '--once'));
    expect(report).toMatchObject({ merged: { blocksIn: 4 }, faults: [] });
    expect(report.cycle).toBe(`${cycleId}@${identityOf(staging.folder)}`);
    expect([identityOf(production.folder), blocksOf(production.folder).live]).toEqual([identity, kept]);

    // Production's own requests still go to its workers, which refuse one that was not asked of their bucket.
    const { taskQueue } = await temporal.client.workflow.getHandle(cycleId).describe();
    const stray = temporal.client.workflow.execute('purgeTenant', { taskQueue, workflowId: 'stray', args: [TENANT] });
    await expect(stray).rejects.toMatchObject({ cause: { cause: { message: expect.stringContaining('not asked') } } });
    expect(blocksOf(production.folder).live).toEqual(kept);
    expect(await jsonOf(production.start('purge-tenant', 't0', '--yes'))).toMatchObject({ done: true });
    expect((await temporal.client.workflow.getHandle(cycleId).describe()).status.name).toBe('RUNNING');
    const query = `WorkflowType = 'purgeTenant' AND TaskQueue = '${taskQueue}' AND ExecutionStatus = 'Completed'`;
    await eventually(async () => (await temporal.client.workflow.count(query)).count === 1, 'the workers did it');

    // Another bucket there is not shown production's cycle, and a command that only signals writes nothing.
    for (const entry of readdirSync(staging.folder)) rmSync(join(staging.folder, entry), { recursive: true });
    const refused = await staging.start('trigger').exited;
    expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('belongs to another bucket')]);
    expect(readdirSync(staging.folder)).toEqual([]);
    expect(await jsonOf(production.start('trigger'))).toEqual({ triggered: true });
  });
});
