import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import {
  addBlocks,
  blocksOf,
  copyFolder,
  indexOf,
  scratchFolder,
  tempoWrittenBuckets,
} from '../helpers/data/sample-buckets.js';
import { jsonOf, runTamp, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';
import { expectCompactedAsByTempo, liveMetaOf } from './as-by-tempo.js';

const temporal = await temporalForFile('traces');

describe.skipIf(!temporal)('tamp run --once', { timeout: 180_000 }, () => {
  const runOnce = (args: string[], code = 0) =>
    jsonOf(startTamp(['run', '--once', '--json', ...args], temporal.env), code);

  it.each(tempoWrittenBuckets())('compacts $name on a folder', async ({ folder }) => {
    const bucket = copyFolder(join(folder, 'input'));
    const report = await runOnce(['--bucket', bucket]);

    await expectCompactedAsByTempo(bucket, folder);
    expect(report).toMatchObject({
      finished: true,
      before: { liveBlocks: 4, liveBytes: report.merged.bytesIn },
      after: { liveBlocks: 1, liveBytes: liveMetaOf(bucket).size, retiredBlocks: 4 },
      merged: { jobs: 1, spansIn: report.merged.spansOut + report.merged.duplicateSpans },
      faults: [],
    });
  });

  it('keeps two buckets with the same blocks apart, and labels each job', async () => {
    const first = scratchFolder();
    addBlocks(first, 4, { tenantID: 'twin' });
    const buckets = [first, copyFolder(first)];
    const reports = await Promise.all(buckets.map((bucket) => runOnce(['--bucket', bucket])));

    expect(reports[0].cycle).not.toBe(reports[1].cycle);
    expect(buckets.map((bucket) => blocksOf(bucket, 'twin').live.length)).toEqual([1, 1]);
    const query = "TampTenant = 'twin' AND TampKind = 'compact' AND TampLevel = 1";
    await eventually(async () => (await temporal.client.workflow.count(query)).count === 2, 'both jobs can be found');
  });

  it('works only on --tenant, and has nothing to do the second time', async () => {
    const bucket = scratchFolder();
    addBlocks(bucket, 2, { tenantID: 'chosen' });
    const others = addBlocks(bucket, 2, { tenantID: 'other' }).sort();
    const args = ['run', '--once', '--bucket', bucket, '--tenant', 'chosen'];

    expect((await runTamp(args, temporal.env)).stdout).toMatch(/Live blocks\s+│\s+2 │\s+1 │[^]*Merged 2 blocks/);
    expect(readdirSync(join(bucket, 'other')).sort()).toEqual(others);
    expect(await runTamp(args, temporal.env)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Nothing to do.'),
    });
  });

  it("follows a tempo.yaml: expires by each tenant's retention, and says which tenants it left alone", async () => {
    const [bucket, folder] = [scratchFolder(), scratchFolder()];
    const threeDaysAgo = new Date(Date.now() - 72 * 3_600_000).toISOString();
    const tenants = ['usual', 'brief', 'frozen'];
    for (const tenantID of tenants) addBlocks(bucket, 2, { tenantID, startTime: threeDaysAgo, endTime: threeDaysAgo });
    const [config, overrides] = [join(folder, 'tempo.yaml'), join(folder, 'overrides.yaml')];
    writeFileSync(overrides, 'overrides: {brief: {block_retention: 24h}, frozen: {compaction_disabled: true}}');
    const storage = 'storage: {trace: {backend: local, local: {path: "${BUCKET}"}}}';
    writeFileSync(config, `${storage}\noverrides: {per_tenant_override_config: "${overrides}"}`);
    const args = ['run', '--once', `-config.file=${config}`, '-config.expand-env=true'];
    const { code, stdout, stderr } = await runTamp(args, { ...temporal.env, BUCKET: bucket });

    expect(code, stderr).toBe(0);
    expect(tenants.map((tenant) => indexOf(bucket, tenant).live.length)).toEqual([1, 0, 2]);
    expect(stdout).toMatch(/Expired 2 blocks[^]*Left 1 tenant alone because compaction_disabled/);
  });

  it('exits 2 for a namespace that does not exist', async () => {
    const result = await runTamp(['run', '--once', '--bucket', scratchFolder()], {
      ...temporal.env,
      TEMPORAL_NAMESPACE: 'nope',
    });
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('no namespace "nope"') });
  });
});
