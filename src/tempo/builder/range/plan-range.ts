import { isDeepStrictEqual } from 'node:util';
import { inParallel } from '../../../commit/concurrency.js';
import { tenantPolicy } from '../../../config/settings.js';
import type { TempoBucket } from '../../bucket.js';
import type { BuilderSettings } from '../../settings/keys/builder-keys.js';
import { checkTenants, checkTimeBounds } from '../audit/check-range.js';
import { columnsFor, recipeOf } from '../recipe.js';
import { chooseBlockID } from '../stored/built-block-ids.js';
import { isBuilt } from '../stored/built-blocks.js';
import { appendRecord, type PartitionRecord, type PlannedBlock } from '../stored/partition-records.js';
import type { PartitionOffsets } from '../topic.js';
import type { Consumed } from './consume.js';

export interface NewRange {
  topic: string;
  offsets: PartitionOffsets;
  last: PartitionRecord | undefined;
  from: number;
  consumed: Consumed;
}

/** Fixes a range, its settings and its block ids in the bucket. From then on every attempt builds just that. */
export async function fixRange(
  bucket: TempoBucket,
  builder: BuilderSettings,
  request: NewRange,
): Promise<PartitionRecord> {
  const { store, settings, clock } = bucket;
  const { topic, offsets, last, from, consumed } = request;
  const followsOurs = last?.state === 'committed' && last.topicID === offsets.topicID && last.end === from;
  const now = clock();
  const takeoverHere = { offset: consumed.contents.firstOffset, until: offsets.end };
  const inherited = followsOurs && last.takeover && from < last.takeover.until ? last.takeover : undefined;
  const range: PartitionRecord = {
    version: 1,
    topic,
    partition: offsets.partition,
    sequence: (last?.sequence ?? 0) + 1,
    topicID: offsets.topicID,
    state: 'building',
    from,
    end: consumed.end,
    leaderEpoch: consumed.leaderEpoch,
    contents: consumed.contents,
    recipe: recipeOf(settings, builder, consumed.firstTimestamp, now),
    blocks: [],
    givenUp: [],
    takeover: followsOurs ? inherited : takeoverHere,
  };

  const stored = [...consumed.tenants].filter(([tenant, pieces]) =>
    pieces.hasTraceWithin(tenantPolicy(settings, tenant).maxBytesPerTrace.value),
  );
  range.blocks = await inParallel(stored, async ([tenantID]) => {
    const { dedicatedColumns, maxBytesPerTrace } = tenantPolicy(settings, tenantID);
    return {
      tenantID,
      ...(await chooseBlockID(store, range, tenantID)),
      dedicatedColumns: columnsFor(range.recipe.format, dedicatedColumns),
      maxBytesPerTrace: maxBytesPerTrace.value,
    };
  });
  // Tempo's builder has run since our last range, and did not commit.
  if (!range.takeover && range.blocks.some(({ replaces }) => replaces.length > 0)) range.takeover = takeoverHere;

  const { ledger } = consumed;
  const limitOf = (tenant: string): number => tenantPolicy(settings, tenant).maxBytesPerTrace.value;
  checkTenants(range, ledger, new Map([...ledger.tenants.keys()].map((tenant) => [tenant, limitOf(tenant)])));
  checkTimeBounds(range, ledger, builder, now);
  return appendRecord(store, range);
}

/**
 * A retry keeps its range's record, unless Kafka has since deleted some of the range or Tempo's builder has used one
 * of its ids. Then the blocks that are still to be built get other ids, so that no id ever has two contents.
 */
export async function confirmRange(
  bucket: TempoBucket,
  range: PartitionRecord,
  unbuilt: PlannedBlock[],
  { contents, tenants, ledger }: Consumed,
): Promise<PartitionRecord> {
  const { store } = bucket;
  const isIntact = isDeepStrictEqual(contents, range.contents);
  const givenUp = isIntact ? range.givenUp : [...range.givenUp, ...unbuilt.map(({ blockID }) => blockID)];
  const revised = { ...range, contents, givenUp };
  const blocks = await inParallel(range.blocks, async (block) => {
    if (!unbuilt.includes(block)) return [block];
    if (!tenants.get(block.tenantID)?.hasTraceWithin(block.maxBytesPerTrace)) return [];
    const choice = await chooseBlockID(store, revised, block.tenantID);
    // A zombie may have published it just now.
    return (await isBuilt(bucket, range, block)) ? [block] : [{ ...block, ...choice }];
  });
  if (isIntact && isDeepStrictEqual(blocks.flat(), range.blocks)) return range;
  const next = { ...revised, sequence: range.sequence + 1, blocks: blocks.flat() };
  checkTenants(next, ledger, new Map(unbuilt.map(({ tenantID, maxBytesPerTrace }) => [tenantID, maxBytesPerTrace])));
  return appendRecord(store, next);
}
