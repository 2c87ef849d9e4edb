import { existsSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { IDENTITY_KEY } from '../../src/commit/control/identity.js';
import { addBlocks, blocksOf, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile();

const identityOf = (folder: string) => JSON.parse(readFileSync(join(folder, IDENTITY_KEY), 'utf8')).id;

describe.skipIf(!temporal)("a bucket's identity", { timeout: 300_000 }, () => {
  it('is put back when it is removed, is missed by /ready, and ends a process whose bucket is swapped', async () => {
    const folder = join(scratchFolder(), 'traces');
    addBlocks(folder, 1);
    const run = startTamp(['run', '--bucket', folder, '-tamp.http.listen=127.0.0.1:0'], temporal.env);
    const [, url] = (await run.logged(/url=(\S+)/))!;
    const readiness = (status: number) =>
      eventually(async () => (await fetch(`${url}ready`)).status === status, `/ready is ${status}`);
    await readiness(200);
    const identity = identityOf(folder);

    rmSync(join(folder, IDENTITY_KEY));
    await eventually(() => existsSync(join(folder, IDENTITY_KEY)), 'the identity is back');
    expect(identityOf(folder)).toBe(identity);

    renameSync(folder, `${folder}.away`);
    await readiness(503);
    expect(existsSync(folder)).toBe(false);
    renameSync(`${folder}.away`, folder);
    await readiness(200);

    const other = join(scratchFolder(), 'other');
    addBlocks(other, 4);
    renameSync(folder, `${folder}.away`);
    renameSync(other, folder);
    const { code, stderr } = await run.exited;
    expect([code, stderr]).toEqual([1, expect.stringContaining(`is no longer the bucket ${identity}`)]);
    expect([readdirSync(folder), blocksOf(folder).live.length]).toEqual([[TENANT], 4]);
  });
});
