import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { faultsIn, hasChecker } from '../helpers/check-bucket.js';
import { s3Flags, s3ForFile } from '../helpers/s3-server.js';
import {
  addBlocks,
  blocksOf,
  copyFolder,
  FIXTURE_BUCKETS,
  indexOf,
  scratchFolder,
  tempoWrittenBuckets,
  TENANT,
} from '../helpers/sample-buckets.js';
import { jsonOf, runTamp, startTamp } from '../helpers/tamp-process.js';
import { startTemporalGateway } from '../helpers/temporal-gateway.js';
import { temporalForFile } from '../helpers/temporal-server.js';
import { findSystemProgram } from '../helpers/tools.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile('traces');
const s3 = await s3ForFile();
const openssl = await findSystemProgram('openssl');

function liveMetaOf(bucket: string) {
  const { live } = blocksOf(bucket);
  expect(live).toHaveLength(1);
  return JSON.parse(readFileSync(join(bucket, TENANT, live[0], 'meta.json'), 'utf8'));
}

/** `bucket` was a copy of the sample's input. */
async function expectCompactedAsByTempo(bucket: string, sample: string) {
  const inputs = blocksOf(join(sample, 'input')).live;
  const [ours, tempos] = [liveMetaOf(bucket), liveMetaOf(join(sample, 'tempo-output'))];
  const { format, totalObjects, compactionLevel, startTime, endTime } = tempos;
  expect(ours).toMatchObject({ format, totalObjects, compactionLevel, startTime, endTime });
  expect(ours.replaces.toSorted()).toEqual(inputs);
  expect(blocksOf(bucket)).toEqual({ live: [ours.blockID], retired: inputs, unlisted: [] });
  expect(indexOf(bucket)).toEqual({ live: [ours.blockID], retired: inputs });
  if (hasChecker) expect(await faultsIn(bucket, join(sample, 'tempo-output'))).toBe('');
}

/** Every string and payload of a history, as text. */
function textIn(value: unknown): string {
  if (value instanceof Uint8Array) return Buffer.from(value).toString();
  return value && typeof value === 'object' ? Object.values(value).map(textIn).join(' ') : String(value);
}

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

  describe.skipIf(!s3)('on S3', () => {
    it.each([
      { name: 'plain', prefix: '' },
      { name: 'prefixed', prefix: 'eu/traces' },
    ])('compacts a $name bucket', async ({ name, prefix }) => {
      const sample = join(FIXTURE_BUCKETS, 'vparquet4-replicated');
      const root = await s3.createBucket(name);
      const bucket = copyFolder(join(sample, 'input'), join(root, prefix));
      const outside = prefix ? addBlocks(root, 2).sort() : [];
      const tamp = startTamp(['run', '--once', '--json', ...s3Flags(s3, name, { prefix })], temporal.env);
      const report = await jsonOf(tamp);

      await expectCompactedAsByTempo(bucket, sample);
      if (prefix) expect(readdirSync(join(root, TENANT)).sort()).toEqual(outside);
      const history = textIn(await temporal.client.workflow.getHandle(report.cycle).fetchHistory());
      expect(history).toContain(`"tenant":"${TENANT}"`);
      expect(history + tamp.output.stderr + tamp.output.stdout).not.toContain(s3.secretKey);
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

  it.skipIf(!openssl)("works over TLS with an API key, and without an operator's permissions", async () => {
    const gateway = await startTemporalGateway(openssl!, temporal.address, 'the-api-key');
    const bucket = scratchFolder();
    addBlocks(bucket, 2);
    // This uses the default namespace, in which no test has registered the search attributes.
    const env = { TEMPORAL_ADDRESS: gateway.address, TEMPORAL_TLS_SERVER_CA_CERT_PATH: gateway.certFile };
    const args = ['run', '--once', '--bucket', bucket];

    const refused = await runTamp(args, { ...env, TEMPORAL_API_KEY: 'another-key' });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/Cannot use Temporal at .*bad API key/) });
    expect(refused.stderr).not.toContain('another-key');
    const accepted = await runTamp(args, { ...env, TEMPORAL_API_KEY: 'the-api-key' });
    expect(accepted).toMatchObject({ code: 0, stderr: expect.stringContaining('no search attributes') });
    expect(blocksOf(bucket).live).toHaveLength(1);
  });
});
