import { Context } from '@temporalio/activity';
import { logger } from '../../support/logger.js';
import type { TempoBucket } from '../../tempo/bucket.js';
import type { BuildRequest } from '../../tempo/builder/build-range.js';
import type { BuildReport } from '../../tempo/builder/build-report.js';
import { findPosition } from '../../tempo/builder/range/position.js';
import { SupersededError } from '../../tempo/builder/stored/partition-records.js';
import type { Topic } from '../../tempo/builder/topic.js';
import { runStep } from '../run-step.js';
import { builderMetrics, countBuild } from './builder-metrics.js';

/** A nudge goes into the cycle's history. Further tenants wait for the next poll. */
const MAX_TENANTS_NUDGED = 1000;

export interface AdvanceRequest extends BuildRequest {
  /** Build what there is, though more may still arrive within the range's time. */
  isDue: boolean;
}

export interface RangeSummary {
  blocks: number;
  spans: number;
  discardedSpans: number;
  passedOver: number;
  /** The first few. */
  passedOverMessages: string[];
}

export type Advance =
  | { state: 'idle' }
  | { state: 'filling'; dueInMs: number }
  | { state: 'superseded' }
  | { state: 'built'; summary: RangeSummary; tenantsByCycle: Record<string, string[]>; isNextDue: boolean };

export interface BuildActivities {
  advancePartition(request: AdvanceRequest): Promise<Advance>;
}

export interface RangeBuilder {
  /** Of the requests that wait for a thread, the one with the oldest record goes first. */
  build(request: BuildRequest, oldestRecordAt: number, signal: AbortSignal): Promise<BuildReport | undefined>;
}

export interface BuildDependencies {
  bucket(): TempoBucket;
  topic: Topic;
  cycleMs: number;
  builder: RangeBuilder;
  /** The id of the cycle that compacts a tenant. */
  cycleOf(tenant: string): string;
}

export function createBuildActivities(dependencies: BuildDependencies): BuildActivities {
  return {
    advancePartition: (request) =>
      runStep(() =>
        advance(dependencies, request).catch((error: unknown): Advance => {
          // By name, since a thread's errors lose their class.
          if ((error as Error).name === SupersededError.name) return { state: 'superseded' };
          if ((error as Error).name === 'KafkaError') builderMetrics.fetchErrors.inc({ partition: request.partition });
          if ((error as Error).name === 'WrongBuildError')
            builderMetrics.wrongBuilds.inc({ partition: request.partition });
          throw error;
        }),
      ),
  };
}

async function advance(dependencies: BuildDependencies, request: AdvanceRequest): Promise<Advance> {
  const { topic, cycleMs, builder } = dependencies;
  const { partition, until, isDue } = request;
  const bucket = dependencies.bucket();
  const { last, offsets, from } = await findPosition(bucket, topic, partition);
  const end = Math.min(offsets.end, until ?? Infinity);
  const isOpen = last?.state === 'building';
  if (!isOpen && from >= end) return { state: 'idle' };

  // An open range, and a gap, go before everything else.
  const oldestRecordAt = isOpen || from < offsets.start ? 0 : await topic.timestampAt(partition, from);
  const dueInMs = Math.min(cycleMs, oldestRecordAt + cycleMs - bucket.clock());
  if (dueInMs > 0 && !isDue) return { state: 'filling', dueInMs };

  const report = await builder.build({ partition, until }, oldestRecordAt, Context.current().cancellationSignal);
  if (!report) return { state: 'superseded' };
  countBuild(report);
  const summary = summarize(report);
  log(report, summary);
  const tenantsByCycle: Record<string, string[]> = {};
  for (const tenant of report.tenantsWithBlock.slice(0, MAX_TENANTS_NUDGED)) {
    (tenantsByCycle[dependencies.cycleOf(tenant)] ??= []).push(tenant);
  }
  // Records from a clock that runs ahead never look overdue, and a backlog of them must not wait range by range.
  return { state: 'built', summary, tenantsByCycle, isNextDue: report.end < end && oldestRecordAt > bucket.clock() };
}

function summarize({ tenants, passedOver }: BuildReport): RangeSummary {
  return {
    blocks: tenants.filter(({ blockID }) => blockID).length,
    spans: tenants.reduce((sum, { spans }) => sum + spans, 0),
    discardedSpans: tenants.reduce((sum, { discardedSpans }) => sum + discardedSpans, 0),
    passedOver: passedOver.rejected + passedOver.gap,
    passedOverMessages: passedOver.first.map(({ message }) => message),
  };
}

function log({ partition, from, end, tenants }: BuildReport, summary: RangeSummary): void {
  const { blocks, spans, passedOver, passedOverMessages } = summary;
  for (const message of passedOverMessages) logger.error(message);
  for (const { tenant, discardedSpans } of tenants.filter((each) => each.discardedSpans > 0)) {
    logger.warn({ tenant, partition, spans: discardedSpans }, 'Discarded spans over max_bytes_per_trace');
  }
  logger.info({ partition, from, end, blocks, spans, ...(passedOver > 0 && { passedOver }) }, 'Committed a range');
}
