import { spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { addBlocks, blocksOf, indexOf, scratchFolder } from '../helpers/data/sample-buckets.js';
import { startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { findSystemProgram } from '../helpers/servers/tools.js';

const temporal = await temporalForFile();
/** Under the 2 GiB at which Node itself would refuse to read a file. */
const HUGE_BYTES = 1.9e9;
/** A cap counts what is mapped, used or not: half a gigabyte for each of Node's threads, of which a run has three. */
const cappedAt = (gigabytes: number) => ['prlimit', `--data=${gigabytes * 1e9}`];
const canCap = await findSystemProgram('prlimit');
const MAX_RESIDENT_BYTES = 800e6;
const PEAK_MEMORY = join(import.meta.dirname, '../../bench/children/peak-memory.cjs');
const OUT_OF_MEMORY = /allocation failed|out of memory|could not allocate|ENOMEM|Invalid (string|array)/i;

/** Sparse, so it takes no room on the disk. */
function makeHuge(path: string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, '', { flag: 'a' });
  truncateSync(path, HUGE_BYTES);
}

const BLOCK_FILES = ['meta.json', 'meta.compacted.json', 'bloom-0', 'index', 'data.parquet'];
const TENANT_FILES: Record<string, (block: string) => string> = {
  json: () => 'index.json.gz',
  proto: () => 'index.pb.zst',
  grace: () => 'tamp-grace.json',
  retention: () => 'tamp-retention.json',
  intent: () => 'tamp-job-a.intent.json',
  decision: () => 'tamp-job-a.decision.json',
  redaction: () => 'tamp-redaction-a.json',
  mark: (block) => `tamp-quarantine-${block}.json`,
  restored: (block) => `tamp-restored-${block}.json`,
};

/** A tenant for each kind of file, named after it, in which that file is huge. */
function bucketOfHugeFiles() {
  const bucket = scratchFolder();
  const files = { ...TENANT_FILES };
  for (const file of BLOCK_FILES) files[file] = (block) => `${block}/${file}`;
  for (const [tenantID, fileOf] of Object.entries(files)) {
    const [block, retired] = addBlocks(bucket, 3, { tenantID });
    renameSync(join(bucket, tenantID, retired, 'meta.json'), join(bucket, tenantID, retired, 'meta.compacted.json'));
    makeHuge(join(bucket, tenantID, fileOf(block)));
  }
  makeHuge(join(bucket, `tamp-owner-${randomUUID()}.json`));
  addBlocks(bucket, 2, { tenantID: 'sound' });
  return { bucket, tenants: [...Object.keys(files), 'sound'] };
}

describe.skipIf(!temporal || !canCap)('huge files, under a memory cap', { timeout: 240_000 }, () => {
  async function capped(...args: string[]) {
    const preload = join(scratchFolder(), 'report.cjs');
    const peak = `require(${JSON.stringify(PEAK_MEMORY)}).ownPeakBytes()`;
    writeFileSync(
      preload,
      `process.on('exit', () => require('fs').writeFileSync(__filename + '.peak', '' + ${peak}));`,
    );
    const env = { ...temporal.env, NODE_OPTIONS: `--require ${JSON.stringify(preload)}` };
    const under = cappedAt(args[0] === 'run' ? 3 : args[0] === 'verify' ? 2 : 1.5);
    const result = await startTamp([...args, '-tamp.merge.threads=1'], env, { under }).exited;
    expect(result.stdout + result.stderr).not.toMatch(OUT_OF_MEMORY);
    expect(Number(readFileSync(`${preload}.peak`, 'utf8'))).toBeLessThan(MAX_RESIDENT_BYTES);
    return result;
  }

  it('cannot be read whole', () => {
    const file = join(scratchFolder(), 'huge');
    makeHuge(file);
    const script = `require('fs').readFileSync(${JSON.stringify(file)})`;
    expect(`${spawnSync('prlimit', [cappedAt(1.5)[1], process.execPath, '-e', script]).stderr}`).toMatch(OUT_OF_MEMORY);
  });

  it('keep no tenant from being planned, listed or verified', async () => {
    const { bucket } = bucketOfHugeFiles();
    for (const args of [['plan'], ['plan', '--from-index'], ['blocks'], ['status']]) {
      expect(await capped(...args, '--bucket', bucket), args.join(' ')).toMatchObject({ code: 0 });
    }
    const { faults, unchecked } = JSON.parse((await capped('verify', '--deep', '--bucket', bucket, '--json')).stdout);
    expect([faults.map(({ tenant }: { tenant: string }) => tenant).sort(), unchecked]).toEqual([
      BLOCK_FILES.toSorted(),
      [],
    ]);
  });

  it('keep no tenant from getting its index, and an index among them is overwritten', async () => {
    const { bucket, tenants } = bucketOfHugeFiles();
    const { stdout } = await capped('run', '--once', '--bucket', bucket, '--json');
    expect(JSON.parse(stdout).finished).toBe(true);
    for (const tenant of tenants) {
      expect(indexOf(bucket, tenant).live.length, tenant).toBeGreaterThan(0);
      expect(statSync(join(bucket, tenant, 'index.pb.zst')).size, tenant).toBeLessThan(1e6);
    }
    for (const tenant of ['json', 'proto', 'sound']) expect(blocksOf(bucket, tenant).live, tenant).toHaveLength(1);
  });

  it.each([
    ['meta.json', 1],
    ['data.parquet', 1],
    ['bloom-0', 0],
    ['index', 0],
  ])('let tamp merge end, with a huge %s, in exit code %d', async (file, code) => {
    const bucket = scratchFolder();
    const blocks = addBlocks(bucket, 2, { tenantID: 't' });
    const folders = blocks.map((block) => join(bucket, 't', block));
    const meta = join(folders[0], 'meta.json');
    // A merge reads no further than the size that the meta gives.
    const size = file === 'data.parquet' && { size: HUGE_BYTES };
    writeFileSync(meta, JSON.stringify({ ...JSON.parse(readFileSync(meta, 'utf8')), ...size }));
    makeHuge(join(folders[0], file));
    const result = await capped('merge', ...folders, '--out', scratchFolder());
    expect(result).toMatchObject({ code, stderr: code === 0 ? '' : expect.stringContaining(blocks[0]) });
  });
});
