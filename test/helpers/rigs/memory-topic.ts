import type { Topic, TopicRecord } from '../../../src/tempo/builder/topic.js';
import type { TestRecord } from '../data/records.js';

export type TopicInterceptor = <T>(call: { operation: string; key: string }, perform: () => T) => Promise<T>;

/** One partition in memory, for tests that interleave builders step by step. */
export class MemoryTopic implements Topic {
  readonly name = 'traces';

  constructor(
    readonly log = { id: 'first', start: 0, records: [] as TopicRecord[], committed: undefined as number | undefined },
    private readonly intercept: TopicInterceptor = async (_, perform) => perform(),
  ) {}

  /** Another client of the same topic, whose requests pass through `intercept`. */
  through(intercept: TopicInterceptor) {
    return new MemoryTopic(this.log, intercept);
  }

  produce(...records: TestRecord[]) {
    for (const { key, value, timestamp } of records) {
      this.log.records.push({
        offset: this.log.records.length,
        key: Buffer.from(key),
        value,
        timestamp,
        leaderEpoch: 0,
      });
    }
  }

  offsetsOf(partition: number) {
    return this.intercept({ operation: 'offsets', key: '' }, () => {
      const { id: topicID, start, records, committed } = this.log;
      return { partition, topicID, start, end: records.length, committed };
    });
  }

  async *read(_partition: number, from: number, end: number) {
    if (from >= end) return;
    yield await this.intercept({ operation: 'fetch', key: `${from}` }, () => {
      if (from < this.log.start) throw new Error('the offset is out of range');
      return this.recordsWithin(from, end);
    });
  }

  async countRecords(_partition: number, from: number, end: number) {
    return this.recordsWithin(from, end).length;
  }

  async timestampAt(_partition: number, offset: number) {
    return this.log.records[offset].timestamp;
  }

  commit(_partition: number, offset: number) {
    return this.intercept({ operation: 'commit', key: `${offset}` }, () => void (this.log.committed = offset));
  }

  /** A test may delete records, as compaction does. */
  private recordsWithin(from: number, end: number) {
    return this.log.records.slice(from, end).filter(Boolean);
  }
}
