import { spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { blockKey } from '../../../src/commit/meta.js';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { META_FILE } from '../../../src/tempo/block/keys.js';
import { serializeMeta } from '../../../src/tempo/block/meta-json.js';
import { blocksIn } from '../../helpers/data/read-block.js';
import { FIXTURE_BUCKETS, scratchFolder, tempoWrittenBuckets } from '../../helpers/data/sample-buckets.js';
import { localMerger, MERGE_OPTIONS, mergeAndVerify } from '../../helpers/rigs/local-merger.js';
import { CHECKER } from '../../helpers/servers/check-bucket.js';

function checkAgainstTempo(bucket: string, sample: string) {
  const check = spawnSync(CHECKER, [bucket, '--same-as', join(sample, 'tempo-output')], { encoding: 'utf8' });
  return check.stdout + check.stderr;
}

describe.skipIf(!existsSync(CHECKER))('check-bucket', () => {
  test.each(tempoWrittenBuckets())('passes $name after two levels of merging', async ({ folder }) => {
    const inputs = blocksIn(join(folder, 'input'));
    const halves = [
      await mergeAndVerify(inputs.slice(0, 2), { rowGroupBytes: 100_000 }),
      await mergeAndVerify(inputs.slice(2)),
    ];
    const bucket = scratchFolder();
    const { meta, store } = await mergeAndVerify(halves, { rowGroupBytes: 150_000 }, new FolderStore(bucket));
    await store.put(blockKey(meta, META_FILE), serializeMeta(meta));
    expect(checkAgainstTempo(bucket, folder)).toContain('"faults": 0');
    expect(meta.compactionLevel).toBe(2);
  });

  test('passes the shards of a split', async () => {
    const [sample, bucket] = [join(FIXTURE_BUCKETS, 'vparquet5-odd-values'), scratchFolder()];
    const [merger, store, options] = [
      localMerger(),
      new FolderStore(bucket),
      { ...MERGE_OPTIONS, rowGroupBytes: 150_000 },
    ];
    const output = { store, blockIDs: Array.from({ length: 4 }, () => randomUUID()) };
    const result = await merger.split({ inputs: blocksIn(join(sample, 'input')), output, options });
    await merger.verifySplit(store, result, options);
    for (const { meta } of result.outputs) await store.put(blockKey(meta, META_FILE), serializeMeta(meta));
    expect(checkAgainstTempo(bucket, sample)).toMatch(/"blocks": 4,.*"faults": 0/);
  });
});
