import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { FolderStore } from '../../src/storage/folder/folder-store.js';
import { parseMeta } from '../../src/tempo/block/meta-json.js';
import { meaningOf, rowsOf } from '../helpers/data/read-block.js';
import { blocksOf, TENANT } from '../helpers/data/sample-buckets.js';

export const RETENTION = '-backend_worker.compaction.block_retention=48h';
export const LONG_AGO = { startTime: '2020-01-01T00:00:00Z', endTime: '2020-01-01T00:05:00Z' };

/** By trace id, the meaning of each of its rows in the live blocks, read without our own decoder. */
export async function tracesIn(bucket: string) {
  const traces = new Map<string, string[]>();
  for (const id of blocksOf(bucket).live) {
    const meta = parseMeta(readFileSync(join(bucket, TENANT, id, 'meta.json')));
    for (const row of await rowsOf({ store: new FolderStore(bucket), meta })) {
      const traceID = Buffer.from(row.TraceID, 'latin1').toString('hex');
      traces.set(traceID, [...(traces.get(traceID) ?? []), meaningOf(row).spans.join()].sort());
    }
  }
  return traces;
}

/** Any write shows here, even one that was taken back, since it changes its folder's time. */
export function stateOf(bucket: string) {
  const paths = ['', ...readdirSync(bucket, { recursive: true, encoding: 'utf8' })];
  return paths.sort().map((path) => [path, statSync(join(bucket, path)).mtimeMs]);
}

export const blocksAndBytes = (report: { blocks: { block: string; bytes: number }[] }) =>
  report.blocks.map(({ block, bytes }) => [block, bytes]);
