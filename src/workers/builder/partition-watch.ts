import pMap from 'p-map';
import { builderMetrics } from '../../activities/builder/builder-metrics.js';
import { BUILDER_GROUP, type KafkaTopic } from '../../tempo/builder/kafka/kafka-topic.js';
import type { PartitionOffsets } from '../../tempo/builder/topic.js';
import type { BuilderSettings } from '../../tempo/settings/keys/builder-keys.js';
import { assignedPartitions } from '../../tempo/settings/resolve-builder.js';

/** A look waits for every partition, so one that is throttled must not hold it up for long. */
const TIMESTAMP_PATIENCE_MS = 3000;

const PEEKS_AT_ONCE = 4;
/** A partition with no lag may still have a commit to complete, if Temporal's state was lost at that moment. */
const IDLE_VISIT_MS = 3_600_000;

export interface PartitionLag extends PartitionOffsets {
  /** When the oldest record that is not committed was written. Absent if there is none. */
  oldestAt?: number;
  lagRecords: number;
  lagSeconds: number;
}

/** Follows the lag of this process's partitions, new ones included, in a few requests for all of them. */
export class PartitionWatch {
  private readonly oldest = new Map<number, { offset: number; at: number }>();
  private readonly wokenAt = new Map<number, number>();

  constructor(
    private readonly topic: Pick<KafkaTopic, 'survey' | 'timestampAt'>,
    private readonly settings: BuilderSettings,
    private readonly clock = Date.now,
  ) {}

  /** The partitions that have ever had a record, the one that lags most first. It also sets the metrics. */
  async look(): Promise<{ lags: PartitionLag[]; unavailable: number[] }> {
    const assigned = assignedPartitions(this.settings);
    const isOurs = (partition: number): boolean => assigned?.includes(partition) ?? true;
    const { lags, unavailable } = await this.measureAll(isOurs);
    for (const { partition, lagRecords, lagSeconds } of lags) {
      builderMetrics.ownedPartitions.set({ partition, state: 'Active' }, 1);
      builderMetrics.lagRecords.set({ group: BUILDER_GROUP, partition }, lagRecords);
      builderMetrics.lagSeconds.set({ group: BUILDER_GROUP, partition }, lagSeconds);
    }
    const rank = ({ oldestAt }: PartitionLag): number => oldestAt ?? Number.MAX_SAFE_INTEGER;
    return {
      lags: lags.filter(({ end }) => end > 0).sort((a, b) => rank(a) - rank(b)),
      unavailable,
    };
  }

  async measureAll(isWanted: (partition: number) => boolean): Promise<{ lags: PartitionLag[]; unavailable: number[] }> {
    const { offsets, unavailable } = await this.topic.survey();
    const wanted = offsets.filter(({ partition }) => isWanted(partition));
    const lags = await pMap(wanted, (each) => this.measure(each), { concurrency: PEEKS_AT_ONCE });
    return { lags, unavailable: unavailable.filter(isWanted) };
  }

  /** Once in each cycle while it lags, in case its workflow has ended or is lost. No range is due any sooner. */
  needsWaking({ partition, oldestAt }: PartitionLag): boolean {
    const sinceWoken = this.clock() - (this.wokenAt.get(partition) ?? -Infinity);
    return sinceWoken >= (oldestAt === undefined ? IDLE_VISIT_MS : this.settings.cycleMs);
  }

  noteWoken(partition: number): void {
    this.wokenAt.set(partition, this.clock());
  }

  private async measure(offsets: PartitionOffsets): Promise<PartitionLag> {
    const { start, end, committed = start } = offsets;
    const oldestAt = committed === end ? undefined : await this.oldestAt(offsets, Math.max(start, committed));
    const lagRecords = Math.max(0, end - Math.max(start, committed));
    const lagSeconds = oldestAt === undefined ? 0 : Math.max(0, this.clock() - oldestAt) / 1000;
    return { ...offsets, oldestAt, lagRecords, lagSeconds };
  }

  /** If the record cannot be read, the partition still counts as lagging, and its build will tell why. */
  private async oldestAt({ partition, end }: PartitionOffsets, offset: number): Promise<number> {
    const known = this.oldest.get(partition);
    if (known?.offset === offset) return known.at;
    const at =
      offset < end
        ? await this.topic.timestampAt(partition, offset, TIMESTAMP_PATIENCE_MS).catch(() => undefined)
        : undefined;
    if (at !== undefined) this.oldest.set(partition, { offset, at });
    return at ?? this.clock();
  }
}
