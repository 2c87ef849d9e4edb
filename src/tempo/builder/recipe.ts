// The settings of a build, in the form in which they are fixed in the bucket.

import { fromUnixNanos } from '../../support/time.js';
import type { BlockFormat, BlockMeta, DedicatedColumn } from '../block/meta.js';
import type { BuilderSettings, ColumnSetting } from '../settings/keys/builder-keys.js';
import type { TempoSettings } from '../settings/settings.js';
import { buildBudgetOf } from './build-budget.js';
import { hasWellKnownColumn } from './encode/own-columns.js';
import type { Recipe } from './stored/partition-records.js';

/** A record stamped further ahead than this has a wrong time, and its block would outlive its retention. */
const MAX_CLOCK_LEAD_MS = 24 * 3_600_000;

export function recipeOf(
  settings: TempoSettings,
  builder: BuilderSettings,
  recordTime: number | undefined,
  now: number,
): Recipe {
  const isCredible = recordTime !== undefined && recordTime > 0 && recordTime <= now + MAX_CLOCK_LEAD_MS;
  const began = Math.floor(isCredible ? recordTime : now);
  const earliest = Math.max(0, Math.floor(began - builder.slackMs));
  return {
    format: builder.format as BlockFormat,
    compression: settings.merge.compression,
    rowGroupBytes: buildBudgetOf(settings).rowGroupBytes,
    bloomFalsePositive: settings.block.bloomFalsePositive,
    bloomShardBytes: settings.block.bloomShardBytes,
    times: { began, earliest, latest: Math.ceil(began + builder.cycleMs + builder.slackMs) },
  };
}

/** vParquet3 and 4 list only the columns that they give a slot to. */
export function columnsFor(format: BlockFormat, columns: ColumnSetting[]): DedicatedColumn[] {
  const isInOlderFormats = ({ scope, name, type, options }: ColumnSetting): boolean =>
    scope !== 'event' && type === 'string' && options.length === 0 && !hasWellKnownColumn(scope, name);
  return (format === 'vParquet5' ? columns : columns.filter(isInOlderFormats)).map(
    ({ scope, name, type, options }) => ({
      ...(scope !== 'span' && { s: scope }),
      n: name,
      ...(type !== 'string' && { t: type }),
      ...(options.length > 0 && { o: options }),
    }),
  );
}

/** The spans' times, forced into those that the range allows. A time of zero is none. */
export function blockTimes(
  { times }: Recipe,
  spans: { start: bigint; end: bigint },
): Pick<BlockMeta, 'startTime' | 'endTime'> {
  const [began, earliest, latest] = [times.began, times.earliest, times.latest].map((ms) => BigInt(ms) * 1_000_000n);
  const clamp = (time: bigint, least: bigint): bigint => (time < least ? least : time > latest ? latest : time);
  const start = clamp(spans.start || spans.end || began, earliest);
  return { startTime: fromUnixNanos(start), endTime: fromUnixNanos(clamp(spans.end, start)) };
}
