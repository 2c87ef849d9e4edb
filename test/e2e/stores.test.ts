import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FolderStore } from '../../src/storage/folder/folder-store.js';
import { copyFolder, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { jsonOf } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { keysOf } from '../storage/exercise.js';
import { expectMergePublishRetireDelete, INPUT, runOn } from './whole-life.js';

const temporal = await temporalForFile();

describe.skipIf(!temporal)('a run on a folder', { timeout: 240_000 }, () => {
  it('completes on a folder', async () => {
    const folder = scratchFolder();
    await expectMergePublishRetireDelete(temporal, new FolderStore(folder), ['--bucket', folder]);
  });

  it('takes an emptied folder for neither a block nor a tenant', async () => {
    const bucket = copyFolder(INPUT);
    const hollow = '00000000-0000-4000-8000-000000000000';
    for (const tenant of [TENANT, 'gone']) mkdirSync(join(bucket, tenant, hollow), { recursive: true });
    const report = await jsonOf(runOn(temporal, ['--once', '--bucket', bucket]));

    expect(report).toMatchObject({ faults: [], before: { liveBlocks: 4 }, after: { tenants: 1, liveBlocks: 1 } });
    expect(await keysOf(new FolderStore(bucket), 'gone/')).toEqual([]);
  });
});
