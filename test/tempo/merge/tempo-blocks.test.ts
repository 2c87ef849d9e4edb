import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { blocksIn, footerOf, meaningOf, rowsOf, spansIn, treeOf } from '../../helpers/data/read-block.js';
import { tempoWrittenBuckets } from '../../helpers/data/sample-buckets.js';
import { mergeAndVerify } from '../../helpers/rigs/local-merger.js';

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
});
