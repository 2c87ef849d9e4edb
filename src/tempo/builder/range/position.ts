import type { TempoBucket } from '../../bucket.js';
import { clearOwnFlags } from '../stored/built-blocks.js';
import { type PartitionRecord, readLastRecord } from '../stored/partition-records.js';
import type { PartitionOffsets, Topic } from '../topic.js';

export interface Position {
  last: PartitionRecord | undefined;
  offsets: PartitionOffsets;
  /** Where the range that is being built begins, or else where the next one will. */
  from: number;
}

/** The later of the bucket's record and Kafka's offset. It also completes a commit that was cut short. */
export async function findPosition({ store }: TempoBucket, topic: Topic, partition: number): Promise<Position> {
  const last = await readLastRecord(store, { topic: topic.name, partition });
  const offsets = await topic.offsetsOf(partition);
  if (last?.state === 'building') return { last, offsets, from: last.from };

  if (last) await clearOwnFlags(store, last, last.blocks);
  const ours = last?.topicID === offsets.topicID ? last : undefined;
  const known = [ours?.end, offsets.committed].filter((offset) => offset !== undefined);
  // With nothing committed, what Kafka has deleted was never ours to build, and is no gap.
  const from = known.length > 0 ? Math.max(...known) : offsets.start;
  requireInLog(offsets, from);
  if (ours && offsets.committed !== from) await commitOffset(store, topic, ours);
  return { last, offsets, from };
}

export function requireInLog({ partition, end }: PartitionOffsets, offset: number): void {
  if (offset <= end) return;
  throw new Error(
    `partition ${partition} ends at offset ${end}, but was consumed up to ${offset}: Kafka has lost records`,
  );
}

/** Kafka fences nobody. So a builder that may have stalled looks again afterwards, and undoes a step backwards. */
export async function commitOffset(store: TempoBucket['store'], topic: Topic, range: PartitionRecord): Promise<void> {
  let { end: offset, leaderEpoch } = range;
  for (;;) {
    await topic.commit(range.partition, offset, leaderEpoch);
    const last = await readLastRecord(store, range);
    const reached = last?.state === 'building' ? last.from : last?.end;
    if (last?.topicID !== range.topicID || reached === undefined || reached <= offset) return;
    [offset, leaderEpoch] = [reached, -1];
  }
}
