import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { blockKey } from '../../../src/commit/meta.js';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { META_FILE } from '../../../src/tempo/block/keys.js';
import type { BlockFormat } from '../../../src/tempo/block/meta.js';
import { serializeMeta } from '../../../src/tempo/block/meta-json.js';
import { footerOf } from '../../helpers/data/read-block.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { shopTrace, sortedTraceIds } from '../../helpers/data/shop-traces.js';
import { writeBlock } from '../../helpers/data/write-block.js';
import { mergeAndVerify } from '../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';
import { Seeded } from '../../helpers/seeded.js';
import { startTempoReader, TEMPO_BIN } from '../../helpers/servers/tempo.js';
import { eventually } from '../../helpers/wait.js';

const random = new Seeded(5);
const traces = sortedTraceIds(random, 900).map((id, row) => {
  const trace = shopTrace(random, id, 6);
  const body = row >= 400 && row < 460 ? random.bytes(300_000).toString('base64') : '';
  trace.spans[0].attributes = { row: `row ${row}`, number: BigInt(row), 'db.statement': `SELECT ${row}`, body };
  return trace;
});
const ROWS = [0, 399, 430, 459, 899];
const hexOf = (row: number) => Buffer.from(traces[row].id).toString('hex');

test.skipIf(!TEMPO_BIN).each<BlockFormat>(['vParquet4', 'vParquet5'])(
  'stock Tempo finds values in every row group of %s, with a dictionary or without',
  { timeout: 300_000 },
  async (format) => {
    const layout = {
      format,
      dedicatedColumns: format === 'vParquet5' ? [{ n: 'db.statement', o: ['blob'] }] : [],
      replicationFactor: 0,
    };
    const inputs = [];
    for (const half of [0, 1]) {
      inputs.push(
        await writeBlock(
          new MemoryStore(),
          traces.filter((_, row) => row % 2 === half),
          { ...layout, rowGroupBytes: 2e6 },
        ),
      );
    }
    const bucket = join(scratchFolder(), 'bucket');
    mkdirSync(bucket);
    const merged = await mergeAndVerify(inputs, { rowGroupBytes: 10e6 }, new FolderStore(bucket));
    await merged.store.put(blockKey(merged.meta, META_FILE), serializeMeta(merged.meta));
    const valueChunks = (await footerOf(merged)).row_groups.map(
      ({ columns }) =>
        columns.find(({ meta_data }) =>
          /Spans\.Attrs\.Value$/.test(meta_data!.path_in_schema.join('.').replaceAll('.list.element', '')),
        )!.meta_data!,
    );
    expect(new Set(valueChunks.map((chunk) => chunk.dictionary_page_offset === undefined))).toEqual(
      new Set([true, false]),
    );

    const { client, stop } = await startTempoReader(bucket, { listBucket: true });
    try {
      const found = async (query: string) => (await client.search(query)).map((trace) => trace.traceID);
      await eventually(async () => (await found('{ span.number = 0 }')).length > 0, 'Tempo knows the block');
      for (const row of ROWS) {
        const either = `{ span.db.statement = "SELECT ${row}" || span.db.statement = "none" }`;
        for (const query of [`{ span.row = "row ${row}" }`, `{ span.number = ${row} }`, either]) {
          expect(await found(query), query).toEqual([hexOf(row)]);
        }
        await eventually(async () => (await client.trace(hexOf(row))).length === 6, 'the trace is whole');
      }
      expect(await found('{}')).toHaveLength(traces.length);
    } finally {
      await stop();
    }
  },
);
