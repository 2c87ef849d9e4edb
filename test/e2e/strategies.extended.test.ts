import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { blocksOf, copyFolder, FIXTURE_BUCKETS, TENANT } from '../helpers/data/sample-buckets.js';
import { faultsIn, hasChecker } from '../helpers/servers/check-bucket.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';

const temporal = await temporalForFile();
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

describe.skipIf(!temporal)('a strategy, in the built command', { timeout: 240_000 }, () => {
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
});
