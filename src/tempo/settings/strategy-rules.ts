import type { Key } from '../../config/keys/key.js';
import { DISPATCH_KEYS, STRATEGY_KEYS } from '../../config/keys/strategy-keys.js';
import type { Assignment, Assignments } from '../../config/reading/assignments.js';
import type { Findings } from '../../config/reading/findings.js';
import type { Sourced, TampTenantPolicy } from '../../config/settings.js';
import { DAY, formatDuration, SECOND } from '../../config/units.js';
import { NO_EFFECT_KEYS, RETENTION_KEY, SCHEDULING_KEYS, SELECTION_KEYS } from './keys/tempo-keys.js';

/** A split holds a writer open for each shard, and its record in the bucket holds every output's meta. */
const MAX_SHARDS = 128;
/** The ids of a job's inputs pass through workflow history. */
const MAX_INPUT_BLOCKS = 1000;

interface RetentionSources {
  main: Assignments;
  /** The tenant's entries in `tamp.tenants` and `compactor.tenant_retention`. */
  tenant: Assignments | undefined;
  /** The `block_retention` of Tempo's overrides, and whether it is the tenant's own or everybody's. */
  overridden: Assignment<number> | undefined;
  overriddenFor: 'tenant' | 'all';
}

/**
 * The retention that `retention.days` gives, in milliseconds, if it applies. A tenant's own value beats a general
 * one whichever way each is written. Two that have the same reach must agree.
 */
export function retentionInDays(sources: RetentionSources, findings: Findings): Assignment<number> | undefined {
  const { main, tenant, overridden, overriddenFor } = sources;
  const [general, own] = [daysIn(main, findings), tenant && daysIn(tenant, findings)];
  const ownOverride = overriddenFor === 'tenant' ? overridden : undefined;
  refuseClash(general, main.find(RETENTION_KEY), formatDuration, findings);
  refuseClash(overriddenFor === 'tenant' ? own : general, overridden, formatDuration, findings);
  return own ?? (ownOverride ? undefined : general);
}

function daysIn(assignments: Assignments, findings: Findings): Assignment<number> | undefined {
  const [days, other] = assignments
    .candidates(STRATEGY_KEYS.retentionDays)
    // An empty `compactor:` says nothing of days. An empty `days:` is a zero, which is refused.
    .filter(({ emptyAt }) => emptyAt !== 'compactor')
    .map((each): Assignment<number> => ({ ...each, value: each.value * DAY }));
  if (other?.layer === days?.layer) refuseClash(days, other, formatDuration, findings);
  return days;
}

function refuseClash(
  ours: Assignment<number> | undefined,
  other: Assignment<number> | undefined,
  show: (value: number) => unknown,
  findings: Findings,
): void {
  if (!ours || !other || other.emptyAt !== undefined || ours.value === other.value) return;
  findings.error(
    ours.source,
    `${ours.path} (${show(ours.value)}) clashes with ${other.path} (${show(other.value)}, ${other.source}). Keep one.`,
  );
}

export function checkDispatch(main: Assignments, findings: Findings): void {
  const interval = main.get(DISPATCH_KEYS.runIntervalMs);
  for (const rival of [SCHEDULING_KEYS.minCycleIntervalMs, NO_EFFECT_KEYS.compactionCycle]) {
    if (interval.value > 0) refuseClash(interval, main.find(rival), formatDuration, findings);
  }
  const [count, index] = [main.get(DISPATCH_KEYS.cycle.count), main.get(DISPATCH_KEYS.cycle.index)];
  if (index.value >= count.value && count.value > 0) {
    findings.error(index.source, `${index.path} is ${index.value}. Set it below ${count.path} (${count.value}).`);
  }
  if (count.value > 1 && !main.find(DISPATCH_KEYS.cycle.index)) {
    findings.error(count.source, `${count.path} is ${count.value}. Set ${index.path} too, from 0 up, in each process.`);
  }
}

export function checkStrategy(policy: TampTenantPolicy, main: Assignments, findings: Findings): void {
  const demand = <Field extends keyof typeof STRATEGY_KEYS>(field: Field, holds: boolean, fix: string): void => {
    const [key, { value, source }]: [Key, Sourced<unknown>] = [STRATEGY_KEYS[field], policy[field]];
    if (!holds) findings.error(source, `${key.path} is ${key.type.show(value)}. ${fix}`);
  };
  const isInputCount = (count: number): boolean => count >= 2 && count <= MAX_INPUT_BLOCKS;
  const ranges = policy.blockRangesMs.value;
  const nests = (range: number, n: number): boolean =>
    n === 0 ? range >= SECOND : range > ranges[n - 1] && range % ranges[n - 1] === 0;
  const [min, max] = [policy.minBlockBytes.value, policy.maxBlockBytes.value];

  demand('shards', policy.shards.value <= MAX_SHARDS, `Set it to ${MAX_SHARDS} or less.`);
  demand('splitGroups', policy.splitGroups.value >= 1, 'Set it to 1 or more.');
  demand('blockRangesMs', ranges.every(nests), 'Start at 1s or more, and make each a larger multiple of the last.');
  demand('rangeInputBlocks', isInputCount(policy.rangeInputBlocks.value), `Set it from 2 to ${MAX_INPUT_BLOCKS}.`);
  demand('blocksPerLevel', policy.blocksPerLevel.value.every(isInputCount), `Set each from 2 to ${MAX_INPUT_BLOCKS}.`);
  demand('minBlockBytes', max === 0 || min <= max, 'Set it below max_block_size.');
  if (max > 0) {
    const ours = { ...policy.maxBlockBytes, path: 'max_block_size', layer: 0 };
    refuseClash(ours, main.find(SELECTION_KEYS.maxBlockBytes), (bytes) => `${bytes} bytes`, findings);
  }
}
