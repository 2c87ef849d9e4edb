import { Arena } from '../../parquet/arena.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { BloomFilter } from '../block/bloom.js';
import { Layout } from '../block/layout.js';
import type { BlockMeta } from '../block/meta.js';
import type { TempoBucket } from '../bucket.js';
import { checkBuiltBlock } from './audit/check-block.js';
import { NO_PIECES } from './audit/ledger.js';
import { BufferPool } from './buffer-pool.js';
import type { TenantReport } from './build-report.js';
import { encodeBlock } from './encode/encode-block.js';
import { WarningCounter } from './encode/trace-warnings.js';
import type { Consumed } from './range/consume.js';
import type { TenantPieces } from './range/tenant-pieces.js';
import { blockTimes } from './recipe.js';
import { publishBuiltBlock } from './stored/built-blocks.js';
import { isLastRecord, type PartitionRecord, type PlannedBlock, SupersededError } from './stored/partition-records.js';

/** Address space, of which only what one column of a row group touches becomes memory. */
const ARENA_BYTES = 2 ** 30;

const arenaPool = new BufferPool<Arena>();

/** Writes one tenant's block, reads it back against Kafka's records, and only then publishes it with its flag. */
export async function buildBlock(
  bucket: TempoBucket,
  range: PartitionRecord,
  planned: PlannedBlock,
  { tenants, ledger }: Consumed,
): Promise<TenantReport> {
  const { store } = bucket;
  const pieces = tenants.get(planned.tenantID)!;
  const { meta, report } = await writeBlock(store, range, planned, pieces);
  try {
    const built = { recipe: range.recipe, planned, meta, report, pieces: pieces.all() };
    await checkBuiltBlock(bucket, built, ledger.tenants.get(planned.tenantID) ?? NO_PIECES);
  } catch (error) {
    // While we stalled, others may have finished the block, and even merged and deleted it.
    throw (await isLastRecord(store, range)) ? error : new SupersededError(range);
  }
  await publishBuiltBlock(bucket, range, meta);
  return report;
}

/** Every file but the meta. The bytes follow from the range's record alone. */
async function writeBlock(
  store: ObjectStore,
  range: PartitionRecord,
  { tenantID, blockID, replaces, dedicatedColumns, maxBytesPerTrace }: PlannedBlock,
  pieces: TenantPieces,
): Promise<{ meta: BlockMeta; report: TenantReport }> {
  const { recipe } = range;
  const { format, compression, rowGroupBytes } = recipe;
  const traces = pieces.sort(maxBytesPerTrace);
  if (!(await isLastRecord(store, range))) throw new SupersededError(range);

  const arena = arenaPool.take(() => new Arena(ARENA_BYTES));
  const warnings = new WarningCounter(recipe.times);
  const { spans, times, ...written } = await encodeBlock(traces.read(), {
    store,
    address: { tenantID, blockID },
    layout: new Layout({ format, dedicatedColumns, stringSlots: 20 }),
    bloom: BloomFilter.sizedFor(traces.count, recipe.bloomFalsePositive, recipe.bloomShardBytes),
    compression,
    rowGroupBytes,
    expectedBytes: traces.bytes,
    arena,
    observer: warnings,
  }).finally(() => arenaPool.giveBack(arena));

  const meta = {
    format,
    blockID,
    tenantID,
    ...blockTimes(recipe, times),
    compactionLevel: 0,
    indexPageSize: 0,
    dedicatedColumns,
    replicationFactor: 1,
    ...written,
    ...(replaces.length > 0 && { replaces }),
  };
  const { discardedSpans } = traces;
  const report = {
    tenant: tenantID,
    blockID,
    bytes: written.size,
    spans,
    duplicateSpans: traces.spans - spans,
    discardedSpans,
    warnings: warnings.counts,
  };
  return { meta, report };
}
