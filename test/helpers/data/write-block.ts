import { randomUUID } from 'node:crypto';
import { blockKey } from '../../../src/commit/meta.js';
import { Arena } from '../../../src/parquet/arena.js';
import type { ObjectStore } from '../../../src/storage/object-store.js';
import { fromUnixNanos } from '../../../src/support/time.js';
import { BloomFilter } from '../../../src/tempo/block/bloom.js';
import type { Compression } from '../../../src/tempo/block/column-style.js';
import { META_FILE } from '../../../src/tempo/block/keys.js';
import { Layout } from '../../../src/tempo/block/layout.js';
import type { BlockFormat, BlockMeta, DedicatedColumn } from '../../../src/tempo/block/meta.js';
import { serializeMeta } from '../../../src/tempo/block/meta-json.js';
import { encodeBlock, type OtlpTrace } from '../../../src/tempo/builder/encode/encode-block.js';
import { otlpOf, type TestTrace } from './otlp.js';
import { SHOP_SECONDS, SHOP_START } from './shop-traces.js';

export interface BlockOptions extends Partial<BlockMeta> {
  format?: BlockFormat;
  dedicatedColumns?: DedicatedColumn[];
  compression?: Compression;
  rowGroupBytes?: number;
  stringSlots?: 10 | 20;
  expectedTraces?: number;
}

let arena: Arena | undefined;

function* asOtlp(traces: Iterable<TestTrace | OtlpTrace>) {
  for (const trace of traces) yield 'otlp' in trace ? trace : { id: trace.id, otlp: otlpOf(trace) };
}

type Defaulted = 'startTime' | 'endTime' | 'compactionLevel' | 'indexPageSize' | 'replicationFactor';

/** The meta of a new block of shop traces. */
export function metaOf(given: Omit<BlockMeta, Defaulted>): BlockMeta {
  const times = {
    startTime: fromUnixNanos(SHOP_START),
    endTime: fromUnixNanos(SHOP_START + BigInt(SHOP_SECONDS * 1e9)),
  };
  return { ...times, compactionLevel: 0, indexPageSize: 0, replicationFactor: 1, ...given };
}

/** Writes a live level 0 block, by default with Tempo's own codecs. Calls must not overlap. */
export async function writeBlock(
  store: ObjectStore,
  traces: Iterable<TestTrace | OtlpTrace>,
  options: BlockOptions = {},
) {
  const { compression = 'snappy', rowGroupBytes = 1e8, stringSlots = 20, expectedTraces = 1000, ...given } = options;
  const { format = 'vParquet4', dedicatedColumns = [], tenantID = 'single-tenant', blockID = randomUUID() } = given;
  const address = { tenantID, blockID };
  const { totalObjects, size, totalRecords, bloomShards, footerSize } = await encodeBlock(asOtlp(traces), {
    store,
    address,
    layout: new Layout({ format, dedicatedColumns, stringSlots }),
    bloom: BloomFilter.sizedFor(expectedTraces, 0.01, 102400),
    compression,
    rowGroupBytes,
    expectedBytes: 0,
    arena: (arena ??= new Arena(2e9)),
  });
  const meta = metaOf({
    ...address,
    format,
    dedicatedColumns,
    totalObjects,
    size,
    totalRecords,
    bloomShards,
    footerSize,
    ...given,
  });
  await store.put(blockKey(meta, META_FILE), serializeMeta(meta));
  return { store, meta };
}
