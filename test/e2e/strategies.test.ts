import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { faultsIn, hasChecker } from '../helpers/check-bucket.js';
import { askForStatus } from '../helpers/cycle-status.js';
import { startS3Gate } from '../helpers/s3-relay.js';
import { s3Flags, s3ForFile } from '../helpers/s3-server.js';
import { addBlocks, blocksOf, copyFolder, FIXTURE_BUCKETS, TENANT } from '../helpers/sample-buckets.js';
import { jsonOf, startTamp } from '../helpers/tamp-process.js';
import { temporalForFile } from '../helpers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile();
const s3 = await s3ForFile();
const SAMPLE = join(FIXTURE_BUCKETS, 'vparquet5-plain');

function liveShards(bucket: string) {
  const metaOf = (id: string) => JSON.parse(readFileSync(join(bucket, TENANT, id, 'meta.json'), 'utf8'));
  const metas = blocksOf(bucket).live.map(metaOf);
  return metas.map(({ tampShard }) => `${tampShard.index}/${tampShard.count}`).sort();
}

/** Tempo keeps only the keys that it knows. */
function rewriteIndexAsTempo(bucket: string) {
  const path = join(bucket, TENANT, 'index.json.gz');
  const isOurs = (key: string) => key.startsWith('tamp') || key === 'replaces';
  const index = JSON.parse(gunzipSync(readFileSync(path)).toString(), (key, value) =>
    isOurs(key) ? undefined : value,
  );
  writeFileSync(path, gzipSync(JSON.stringify(index)));
}

describe.skipIf(!temporal || !s3)('strategies and scheduling, as processes', { timeout: 240_000 }, () => {
  it("splits and merges, and keeps the shards through a restart, Tempo's index and a new count", async () => {
    const bucket = copyFolder(join(SAMPLE, 'input'));
    const flags = ['--json', '--bucket', bucket, '-tamp.strategy=split-and-merge', '-tamp.split_and_merge.groups=2'];
    const run = await jsonOf(startTamp(['run', '--once', ...flags, '-tamp.split_and_merge.shards=3'], temporal.env));
    expect(run).toMatchObject({ merged: { jobs: 2 + 3 }, faults: [] });
    expect(liveShards(bucket)).toEqual(['0/3', '1/3', '2/3']);
    if (hasChecker) expect(await faultsIn(bucket, join(SAMPLE, 'tempo-output'))).toBe('');

    const planAgain = () => jsonOf(startTamp(['plan', ...flags, '-tamp.split_and_merge.shards=2']));
    expect(await planAgain()).toEqual({ jobs: [] });
    rewriteIndexAsTempo(bucket);
    expect(await planAgain()).toEqual({ jobs: [] });
  });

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
