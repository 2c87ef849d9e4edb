// Under Tempo's names where it has the metric, so that its dashboards and alerts go on working.

import { exponentialBuckets } from 'prom-client';
import { counter, gauge, histogram, metrics as sharedMetrics } from '../../support/metrics.js';
import type { BuildReport } from '../../tempo/builder/build-report.js';
import { countIncompleteTraces } from '../../tempo/metrics.js';

const BUILDER = 'tempo_block_builder_';
const SECONDS = exponentialBuckets(0.05, 2, 15);

export const builderMetrics = {
  fetchBytes: counter(`${BUILDER}fetch_bytes_total`, 'Bytes of the record values that were built.', 'partition'),
  fetchRecords: counter(`${BUILDER}fetch_records_total`, 'Records that were built.', 'partition'),
  fetchErrors: counter(`${BUILDER}fetch_errors_total`, 'Attempts that failed because of Kafka.', 'partition'),
  fetchSeconds: histogram(`${BUILDER}fetch_duration_seconds`, 'Time spent reading a range.', SECONDS, 'partition'),
  rangeSeconds: histogram(
    `${BUILDER}process_partition_section_duration_seconds`,
    'Time from the start of a range to its commit.',
    SECONDS,
    'partition',
  ),
  cycleSeconds: histogram(`${BUILDER}consume_cycle_duration_seconds`, 'The same, over all partitions.', SECONDS),
  flushedBlocks: counter(`${BUILDER}flushed_blocks`, 'Blocks that were published.', 'tenant'),
  flushBytes: histogram(`${BUILDER}flush_size_bytes`, 'Size of their data.', exponentialBuckets(2 ** 16, 4, 10)),
  dedupedSpans: counter(`${BUILDER}spans_deduped_total`, 'Duplicate spans that were left out.', 'tenant'),
  ownedPartitions: gauge(`${BUILDER}owned_partitions`, 'Partitions that this process may build.', 'partition', 'state'),
  lagRecords: gauge('tempo_ingest_group_partition_lag', 'Records that are not committed.', 'group', 'partition'),
  lagSeconds: gauge('tempo_ingest_group_partition_lag_seconds', 'Age of the oldest of them.', 'group', 'partition'),
  wrongBuilds: counter(
    'tamp_block_builder_verification_failures_total',
    'Attempts that failed their verification.',
    'partition',
  ),
  passedOver: counter(
    'tamp_block_builder_passed_over_total',
    'Rejected records, and gaps that retention left.',
    'partition',
    'kind',
  ),
};

export function countBuild({ partition, seconds, fetched, tenants, passedOver }: BuildReport): void {
  const metrics = builderMetrics;
  metrics.fetchBytes.inc({ partition }, fetched.bytes);
  metrics.fetchRecords.inc({ partition }, fetched.records);
  metrics.fetchSeconds.observe({ partition }, fetched.seconds);
  metrics.rangeSeconds.observe({ partition }, seconds);
  metrics.cycleSeconds.observe(seconds);
  // So that the first failure shows as a rise.
  metrics.wrongBuilds.inc({ partition }, 0);
  for (const kind of ['rejected', 'gap'] as const) metrics.passedOver.inc({ partition, kind }, passedOver[kind]);
  for (const { tenant, blockID, bytes, duplicateSpans, discardedSpans, warnings } of tenants) {
    if (discardedSpans > 0) sharedMetrics.discardedSpans.inc({ reason: 'trace_too_large', tenant }, discardedSpans);
    if (warnings) {
      countIncompleteTraces(tenant, 'wal_to_complete', warnings);
      sharedMetrics.warnings.inc(
        { tenant, reason: 'blockbuilder_outside_ingestion_time_slack' },
        warnings.outsideSlack,
      );
    }
    if (!blockID) continue;
    metrics.flushedBlocks.inc({ tenant });
    metrics.flushBytes.observe(bytes);
    metrics.dedupedSpans.inc({ tenant }, duplicateSpans);
  }
}
