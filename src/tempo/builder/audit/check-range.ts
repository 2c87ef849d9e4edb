// These checks come before a range's record is written, since every retry builds just what that says.

import { inParallel } from '../../../commit/concurrency.js';
import type { ObjectStore } from '../../../storage/object-store.js';
import type { BuilderSettings } from '../../settings/keys/builder-keys.js';
import { builderKey, type PartitionAddress } from '../stored/builder-layout.js';
import type { PartitionRecord } from '../stored/partition-records.js';
import type { Topic } from '../topic.js';
import { WrongBuildError } from './errors.js';
import type { Ledger } from './ledger.js';

const DAY_MS = 86_400_000;

interface Offsets {
  partition: number;
  from: number;
  /** Exclusive. */
  end: number;
}

export function wrongRange({ partition, from, end }: Offsets, reason: string): WrongBuildError {
  return new WrongBuildError(`Partition ${partition}, offsets ${from} to ${end - 1},`, reason);
}

/** `range` begins at an offset that Kafka still holds. */
export async function checkRecordsRead(topic: Topic, range: Offsets, ledger: Ledger): Promise<void> {
  const { partition, from, end } = range;
  if (ledger.first && (ledger.first.offset < from || ledger.lastOffset >= end)) {
    throw wrongRange(range, 'a record from outside it was read');
  }
  // Transactions and compaction leave offsets with no record. Only then must Kafka be asked.
  const held = ledger.records === end - from ? ledger.records : await topic.countRecords(partition, from, end);
  if (held !== ledger.records) throw wrongRange(range, `Kafka holds ${held} records, but ${ledger.records} were read`);
}

export async function checkRejectedAreSaved(
  store: ObjectStore,
  address: PartitionAddress,
  ledger: Ledger,
): Promise<void> {
  await inParallel(ledger.rejectedOffsets, async (offset) => {
    const key = builderKey('rejected', address, offset);
    if (!(await store.head(key))) throw new WrongBuildError(`Partition ${address.partition}`, `${key} was not saved`);
  });
}

/** Only a tenant whose every piece is over its limit may go without a block. */
export function checkTenants(range: PartitionRecord, ledger: Ledger, limits: Map<string, number>): void {
  const withBlock = new Set(range.blocks.map(({ tenantID }) => tenantID));
  for (const [tenant, limit] of limits) {
    const receipt = ledger.tenants.get(tenant);
    const needsBlock = receipt !== undefined && (limit === 0 || receipt.smallestPiece <= limit);
    if (needsBlock && !withBlock.has(tenant)) throw wrongRange(range, `tenant ${tenant} has spans, but no block`);
  }
  const other = range.blocks.find(
    ({ tenantID, maxBytesPerTrace }) => (limits.get(tenantID) ?? maxBytesPerTrace) !== maxBytesPerTrace,
  );
  if (other) throw wrongRange(range, `tenant ${other.tenantID} has another max_bytes_per_trace than its settings`);
}

/** A block's times are forced between these bounds, and its retention counts from them. */
export function checkTimeBounds(range: PartitionRecord, ledger: Ledger, builder: BuilderSettings, now: number): void {
  const { began, earliest, latest } = range.recipe.times;
  const stamped = ledger.first?.timestamp ?? 0;
  const errors = [
    began - (stamped <= 0 || stamped > now + DAY_MS ? now : stamped),
    earliest - Math.max(0, began - builder.slackMs),
    latest - (began + builder.cycleMs + builder.slackMs),
  ];
  // They are rounded to whole milliseconds.
  if (errors.some((error) => Math.abs(error) >= 1)) {
    throw wrongRange(range, "the bounds of its times do not follow from its first record's");
  }
}
