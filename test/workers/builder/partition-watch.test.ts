import { expect, test } from 'vitest';
import { registry } from '../../../src/support/metrics.js';
import { PartitionWatch } from '../../../src/workers/builder/partition-watch.js';
import { OldestFirst } from '../../../src/workers/threads/oldest-first.js';
import { builderSettings } from '../../helpers/servers/kafka-client.js';

const MINUTE = 60_000;

function watchOf(partitions: { end: number; committed?: number; oldestAt?: number }[]) {
  const time = { now: 100 * MINUTE };
  const topic = {
    survey: async () => ({
      offsets: partitions.map(({ end, committed }, partition) => ({
        partition,
        topicID: '',
        start: 0,
        end,
        committed,
      })),
      unavailable: [],
    }),
    timestampAt: async (partition: number) => partitions[partition].oldestAt!,
  };
  const watch = new PartitionWatch(topic, builderSettings().builder!, () => time.now);
  const wake = async () => {
    const due = (await watch.look()).lags.filter((lag) => watch.needsWaking(lag)).map(({ partition }) => partition);
    due.forEach((partition) => watch.noteWoken(partition));
    return due;
  };
  return { time, wake };
}

async function lagSeconds() {
  const { values } = await registry.getSingleMetric('tempo_ingest_group_partition_lag_seconds')!.get();
  return values.sort((a, b) => Number(a.labels.partition) - Number(b.labels.partition)).map(({ value }) => value);
}

test('the partition that lags most is woken first, an idle one seldom, and an empty one never', async () => {
  const partitions = [
    { end: 0 },
    { end: 5, committed: 5 },
    { end: 900, committed: 1, oldestAt: 99 * MINUTE },
    { end: 2, oldestAt: 10 * MINUTE },
  ];
  const { time, wake } = watchOf(partitions);
  expect(await wake()).toEqual([3, 2, 1]);
  expect(await lagSeconds()).toEqual([0, 0, 60, 90 * 60]);
  expect(await wake()).toEqual([]);

  partitions[3].committed = 2;
  time.now += 5 * MINUTE;
  expect(await wake()).toEqual([2]);
  expect(await lagSeconds()).toEqual([0, 0, 360, 0]);
});

test('a free thread goes to the oldest record, and none is handed out after a shutdown', async () => {
  const turns = new OldestFirst(1);
  const order: number[] = [];
  const run = (since: number) =>
    turns.run(since, async () => {
      await Promise.resolve();
      if (order.push(since) === 3) turns.close(new Error('closed'));
    });
  const outcomes = await Promise.allSettled([5, 9, 2, 7].map(run));
  expect(order).toEqual([5, 2, 7]);
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled', 'fulfilled']);
});
