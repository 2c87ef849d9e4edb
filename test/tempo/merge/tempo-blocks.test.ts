import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { blockKey } from '../../../src/commit/meta.js';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { META_FILE } from '../../../src/tempo/block/keys.js';
import { serializeMeta } from '../../../src/tempo/block/meta-json.js';
import { mergeAndVerify } from '../../helpers/local-merger.js';
import { blocksIn, footerOf, meaningOf, rowsOf, spansIn, treeOf } from '../../helpers/read-block.js';
import { scratchFolder, SHARED, tempoWrittenBuckets } from '../../helpers/sample-buckets.js';

const CHECK_BUCKET = join(SHARED, 'tools/check-bucket');
const VARIANTS = [
  { name: 'by default', options: {} },
  { name: "in small row groups with Tempo's codecs", options: { compression: 'snappy', rowGroupBytes: 50_000 } },
] as const;

describe.each(tempoWrittenBuckets())('the blocks of $name', ({ folder }) => {
  const inputs = blocksIn(join(folder, 'input'));
  const [tempos] = blocksIn(join(folder, 'tempo-output'));

  test.each(VARIANTS)("merge into Tempo's own result, $name", async ({ options }) => {
    const ours = await mergeAndVerify(inputs, options);
    const [ourRows, tempoRows] = [await rowsOf(ours), await rowsOf(tempos)];
    expect(ourRows.map(meaningOf)).toEqual(tempoRows.map(meaningOf));
    expect(ourRows.map(treeOf)).toEqual(tempoRows.map(treeOf));
    expect(ours.counts.spansOut).toBe(tempoRows.flatMap(spansIn).length);
    const { blockID, size, footerSize, totalRecords, bloomShards } = ours.meta;
    expect(ours.meta).toEqual({ ...tempos.meta, blockID, size, footerSize, totalRecords, bloomShards });
    expect((await footerOf(ours)).row_groups).toHaveLength(totalRecords);
    if ('rowGroupBytes' in options) expect(totalRecords).toBeGreaterThan(1);
  });

  test.skipIf(!existsSync(CHECK_BUCKET))('pass check-bucket after two levels of merging', async () => {
    const halves = [
      await mergeAndVerify(inputs.slice(0, 2), { rowGroupBytes: 100_000 }),
      await mergeAndVerify(inputs.slice(2)),
    ];
    const bucket = scratchFolder();
    const { meta, store } = await mergeAndVerify(halves, { rowGroupBytes: 150_000 }, new FolderStore(bucket));
    await store.put(blockKey(meta, META_FILE), serializeMeta(meta));
    const check = spawnSync(CHECK_BUCKET, [bucket, '--same-as', join(folder, 'tempo-output')], { encoding: 'utf8' });
    expect(check.stdout + check.stderr).toContain('"faults": 0');
    expect(meta.compactionLevel).toBe(2);
  });
});
