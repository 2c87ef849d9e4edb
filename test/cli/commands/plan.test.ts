import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import {
  addBlocks,
  blocksOf,
  copyFolder,
  FIXTURE_BUCKETS,
  scratchFolder,
  TENANT,
} from '../../helpers/data/sample-buckets.js';
import { jsonOf, runTamp, startTamp } from '../../helpers/servers/tamp-process.js';

const NOW = ['--now', '2026-09-21T15:00:00Z'];

async function jobsFor(bucket: string, ...args: string[]) {
  const { jobs } = await jsonOf(startTamp(['plan', '--json', '--bucket', bucket, ...args]));
  return jobs as { kind: string; tenant: string; blocks: string[]; reason: string }[];
}

describe('tamp plan', () => {
  it('lists expiry first and then tenants by rank, and writes nothing', async () => {
    const bucket = scratchFolder();
    addBlocks(bucket, 2, { tenantID: 'a-small' });
    addBlocks(bucket, 8, { tenantID: 'b-large' });
    const old = addBlocks(bucket, 1, {
      tenantID: 'c-old',
      startTime: '2026-01-01T00:00:00Z',
      endTime: '2026-01-01T00:01:00Z',
    });
    const files = readdirSync(bucket, { recursive: true });
    const jobs = await jobsFor(bucket, ...NOW, '-backend_worker.compaction.block_retention=336h');

    expect(jobs[0]).toEqual({
      kind: 'expire',
      tenant: 'c-old',
      blocks: old,
      reason: expect.stringContaining('retention'),
    });
    expect(jobs.slice(1).map(({ kind, tenant, blocks }) => [kind, tenant, blocks.length])).toEqual([
      ['compact', 'b-large', 4],
      ['compact', 'a-small', 2],
      ['compact', 'b-large', 4],
    ]);
    expect(readdirSync(bucket, { recursive: true })).toEqual(files);
  });

  it('lists what would come back in the place of its delete, and no folder that is no tenant', async () => {
    const bucket = scratchFolder();
    const [block] = addBlocks(bucket, 1);
    const [meta, marker] = ['meta.json', 'meta.compacted.json'].map((file) => join(bucket, TENANT, block, file));
    const tampRetired = { job: 'j', reason: 'expire', successors: [] };
    writeFileSync(marker, JSON.stringify({ ...JSON.parse(readFileSync(meta, 'utf8')), tampRetired }));
    rmSync(meta);
    mkdirSync(join(bucket, 'wal'));
    writeFileSync(join(bucket, 'wal', 'segment'), 'x');
    const under = (retention: string) => [
      '--now',
      '2036-01-01',
      `-backend_worker.compaction.block_retention=${retention}`,
    ];

    expect(await jobsFor(bucket, ...under('336h'))).toMatchObject([{ kind: 'delete', blocks: [block] }]);
    expect(await jobsFor(bucket, ...under('876000h'))).toMatchObject([{ kind: 'revive', blocks: [block] }]);
    expect((await runTamp(['plan', '--bucket', bucket])).stdout).not.toContain('wal');
  });

  it("sees only what Tempo's index holds with --from-index", async () => {
    const bucket = copyFolder(join(FIXTURE_BUCKETS, 'vparquet5-plain/input'));
    const indexed = blocksOf(bucket).live;
    addBlocks(bucket, 4);

    expect((await jobsFor(bucket, ...NOW, '--from-index')).flatMap((job) => job.blocks).sort()).toEqual(indexed);
    expect(await jobsFor(bucket, ...NOW)).toHaveLength(2);
  });

  it('exits 1 when an index is missing and the fallback is off', async () => {
    const bucket = scratchFolder();
    addBlocks(bucket, 2);
    const result = await runTamp([
      'plan',
      '--bucket',
      bucket,
      '--from-index',
      '-storage.trace.blocklist_poll_fallback=false',
    ]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('blocklist_poll_fallback is false') });
    expect(result.stdout).not.toContain('no tenant was found');
  });

  it('prints tables for people', async () => {
    const { stdout } = await runTamp(['plan', '--bucket', join(FIXTURE_BUCKETS, 'vparquet5-plain/input'), ...NOW]);
    expect(stdout).toMatch(/single-tenant │\s+4 │[^]*compact │ single-tenant │\s+4 │ 328.0 kB[^]*1 job\./);
  });
});
