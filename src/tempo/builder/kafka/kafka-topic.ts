import { setTimeout as sleep } from 'node:timers/promises';
import { type Broker, type Connection, listOffsetsV5, offsetCommitV8, offsetFetchV8 } from '@platformatic/kafka';
import { messageOf } from '../../../support/errors.js';
import type { KafkaSettings } from '../../settings/keys/builder-keys.js';
import { BufferPool } from '../buffer-pool.js';
import type { PartitionOffsets, Topic, TopicRecord } from '../topic.js';
import type { RecordBatch } from './batches.js';
import { Cluster, despitePartitionErrors, type TopicLayout } from './cluster.js';
import { Decompressor } from './decompressor.js';
import { fetchBatches, type Fetched, type FetchRequest } from './fetch.js';

/** Tempo's, whatever `consumer_group` says. Nobody joins it: it only stores offsets. */
export const BUILDER_GROUP = 'block-builder';

const FETCH_BYTES = 2 ** 21;
const [EARLIEST, LATEST] = [-2n, -1n];
/** Long enough for an election. A longer outage is left to the activity's retries. */
const RETRY_DELAYS_MS = [0, 100, 300, 1000, 2000, 4000];
/** A build that gives up reads its range again from the start, which would spend a quota twice. */
const EMPTY_FETCH_MS = 5 * 60_000;
const SHORTEST_WAIT_MS = 100;

const decompressorPool = new BufferPool<Decompressor>();

class KafkaError extends Error {
  override readonly name = 'KafkaError';
}

/** The library wraps the error that tells the cause in several others. */
function causesOf(error: unknown): unknown[] {
  const inner = error instanceof AggregateError ? error.errors[0] : (error as Error | undefined)?.cause;
  return inner === undefined ? [error] : [error, ...causesOf(inner)];
}

function isHopeless(error: unknown): boolean {
  return causesOf(error).some((cause) => (cause as { apiId?: string }).apiId?.match(/AUTH|OFFSET_OUT_OF_RANGE/));
}

export class KafkaTopic implements Topic {
  readonly name: string;
  private readonly cluster: Cluster;
  private readonly closing = new AbortController();
  private layout?: TopicLayout;

  constructor(
    private readonly settings: KafkaSettings,
    private readonly retryDelaysMs = RETRY_DELAYS_MS,
    /** How long a fetch may go on coming back empty. */
    private readonly emptyFetchMs = EMPTY_FETCH_MS,
  ) {
    this.name = settings.topic;
    this.cluster = new Cluster(settings);
  }

  /** The offsets of all partitions, in a few requests. Those that no leader answers for now are listed apart. */
  survey(): Promise<{ offsets: PartitionOffsets[]; unavailable: number[] }> {
    return this.retrying('read the offsets', async () => {
      const partitions = [...(this.layout = await this.cluster.readLayout()).leaders.keys()];
      const offsets = await this.readOffsets(this.layout, partitions);
      const answered = new Set(offsets.map(({ partition }) => partition));
      return { offsets, unavailable: partitions.filter((partition) => !answered.has(partition)) };
    });
  }

  offsetsOf(partition: number): Promise<PartitionOffsets> {
    return this.retrying(`read the offsets of partition ${partition}`, async () => {
      // Never from memory: the topic may have been made anew.
      this.layout = await this.cluster.readLayout();
      const [offsets] = await this.readOffsets(this.layout, [partition]);
      if (!offsets) throw new Error('no leader answers for it');
      return offsets;
    });
  }

  async *read(partition: number, from: number, end: number): AsyncIterable<TopicRecord[]> {
    const decompressor = decompressorPool.take(() => new Decompressor());
    try {
      for (let next = from; next < end;) {
        for (const batch of await this.fetch(partition, next, FETCH_BYTES)) {
          yield this.recordsOf(partition, batch, decompressor).filter(({ offset }) => offset >= next && offset < end);
          next = batch.nextOffset;
          if (next >= end) return;
        }
      }
    } finally {
      decompressorPool.giveBack(decompressor);
    }
  }

  async countRecords(partition: number, from: number, end: number): Promise<number> {
    let count = 0;
    for (let reached = from; reached < end;) {
      const batches = await this.fetch(partition, reached, FETCH_BYTES);
      for (const batch of batches) count += this.countWithin(partition, batch, from, end);
      reached = batches.at(-1)!.nextOffset;
    }
    return count;
  }

  async timestampAt(partition: number, offset: number, patienceMs?: number): Promise<number> {
    return (await this.fetch(partition, offset, 1, patienceMs))[0].firstTimestamp;
  }

  async commit(partition: number, offset: number, leaderEpoch: number): Promise<void> {
    const commit = { committedOffset: BigInt(offset), committedLeaderEpoch: leaderEpoch, committedMetadata: null };
    const topics = [{ name: this.name, partitions: [{ partitionIndex: partition, ...commit }] }];
    await this.retrying(`commit offset ${offset} of partition ${partition}`, () =>
      this.askCoordinator((connection) => offsetCommitV8.api.async(connection, BUILDER_GROUP, -1, '', null, topics)),
    );
  }

  close(): Promise<void> {
    this.closing.abort();
    return this.cluster.close();
  }

  private recordsOf(partition: number, batch: RecordBatch, decompressor: Decompressor): TopicRecord[] {
    try {
      return batch.records(decompressor);
    } catch (error) {
      throw this.failure(`read partition ${partition} at offset ${batch.firstOffset}`, error);
    }
  }

  private countWithin(partition: number, batch: RecordBatch, from: number, end: number): number {
    const { firstOffset, nextOffset, recordCount } = batch;
    const shared = Math.min(end, nextOffset) - Math.max(from, firstOffset);
    if (shared <= 0) return 0;
    if (shared === nextOffset - firstOffset) return recordCount;
    if (recordCount === nextOffset - firstOffset) return shared;
    // The header of a compacted batch does not say which of its offsets are left.
    const offsets = this.recordsOf(partition, batch, new Decompressor()).map(({ offset }) => offset);
    return offsets.filter((offset) => from <= offset && offset < end).length;
  }

  /** At least one batch. Only offsets that the log has are asked for, so an empty reply means "not yet". */
  private async fetch(
    partition: number,
    offset: number,
    maxBytes: number,
    patienceMs = this.emptyFetchMs,
  ): Promise<RecordBatch[]> {
    const what = `read partition ${partition} at offset ${offset}`;
    const request = { topic: this.name, partition, offset, maxBytes };
    const deadline = Date.now() + patienceMs;
    for (;;) {
      const { batches, throttleMs } = await this.retrying(what, () => this.askLeader(request));
      if (batches.length > 0) return batches;
      const waitMs = Math.max(throttleMs, SHORTEST_WAIT_MS);
      if (Date.now() + waitMs > deadline) {
        const reason =
          throttleMs > 0 ? 'the broker throttles this client. Raise its quota' : 'its leader sends no record';
        throw this.failure(what, reason);
      }
      await sleep(waitMs, undefined, { signal: this.closing.signal });
    }
  }

  private async askLeader(request: FetchRequest): Promise<Fetched> {
    const leader = (this.layout ??= await this.cluster.readLayout()).leaders.get(request.partition);
    if (!leader) throw new Error('it has no leader');
    return this.cluster.ask(leader, (connection) => fetchBatches(connection, request));
  }

  private async readOffsets({ topicID, leaders }: TopicLayout, partitions: number[]): Promise<PartitionOffsets[]> {
    // First, so that it cannot lie past the end that is read next.
    const committed = await this.readCommitted(partitions);
    const ofLeader = async (leader: Broker): Promise<PartitionOffsets[]> => {
      const led = partitions.filter((partition) => leaders.get(partition) === leader);
      const [starts, ends] = [
        await this.listOffsets(leader, led, EARLIEST),
        await this.listOffsets(leader, led, LATEST),
      ];
      return led.flatMap((partition) => {
        const [start, end] = [starts.get(partition), ends.get(partition)];
        if (start === undefined || end === undefined) return [];
        return [{ partition, topicID, start, end, committed: committed.get(partition) }];
      });
    };
    const involved = [...new Set(partitions.flatMap((partition) => leaders.get(partition) ?? []))];
    const outcomes = await Promise.allSettled(involved.map(ofLeader));
    const failures = outcomes.filter((outcome) => outcome.status === 'rejected');
    if (failures.length > 0 && failures.length === outcomes.length) throw failures[0].reason;
    return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? outcome.value : []));
  }

  private async listOffsets(leader: Broker, indexes: number[], timestamp: bigint): Promise<Map<number, number>> {
    const partitions = indexes.map((partitionIndex) => ({ partitionIndex, currentLeaderEpoch: -1, timestamp }));
    const { topics } = await this.cluster.ask(leader, (connection) =>
      despitePartitionErrors(listOffsetsV5.api.async(connection, -1, 0, [{ name: this.name, partitions }])),
    );
    const answered = topics[0].partitions.filter(({ errorCode }) => errorCode === 0);
    return new Map(answered.map(({ partitionIndex, offset }) => [partitionIndex, Number(offset)]));
  }

  private async readCommitted(partitionIndexes: number[]): Promise<Map<number, number>> {
    const request = [{ groupId: BUILDER_GROUP, memberEpoch: -1, topics: [{ name: this.name, partitionIndexes }] }];
    const { groups } = await this.askCoordinator((connection) => offsetFetchV8.api.async(connection, request, false));
    const stored = groups[0].topics
      .flatMap(({ partitions }) => partitions)
      .filter((each) => each.committedOffset >= 0n);
    return new Map(stored.map(({ partitionIndex, committedOffset }) => [partitionIndex, Number(committedOffset)]));
  }

  private async askCoordinator<Reply>(request: (connection: Connection) => Promise<Reply>): Promise<Reply> {
    return this.cluster.ask(await this.cluster.findCoordinator(BUILDER_GROUP), request);
  }

  private async retrying<Result>(what: string, step: () => Promise<Result>): Promise<Result> {
    for (let failures = 0; ; failures++) {
      try {
        return await step();
      } catch (error) {
        this.layout = undefined;
        if (failures === this.retryDelaysMs.length || isHopeless(error)) throw this.failure(what, error);
        await sleep(this.retryDelaysMs[failures]);
      }
    }
  }

  private failure(what: string, error: unknown): KafkaError {
    const causes = causesOf(error).filter((cause) => !(cause instanceof AggregateError));
    const reasons = [...new Set(causes.map(messageOf))].join(' ');
    return new KafkaError(`Could not ${what} (topic ${this.name} at ${this.settings.address}): ${reasons}`);
  }
}
