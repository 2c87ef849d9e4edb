import type { BlockRecord } from '../bucket/block-record.js';
import type { GracePeriods } from '../bucket/grace-record.js';
import type { TenantPoll } from '../bucket/poll.js';
import { ORPHAN_GRACE_MS } from '../bucket/types.js';
import { reportPolicy } from '../config/policy-report.js';
import { type Settings, tenantPolicy } from '../config/settings.js';
import { formatDuration } from '../config/units.js';
import { dateBlock } from '../planning/block-times.js';
import { planningVerdict } from './planning-verdict.js';
import { formatTime, type Snapshot } from './snapshot.js';
import type { BlockState, Explanation, Verdict } from './types.js';

type Deletion = Explanation['deletion'];

const GRACE_KEY = 'compacted_block_retention';

const NOT_PLANNED: Record<Exclude<BlockState, 'live'>, string> = {
  replaced: 'Another block has replaced it, and the next poll retires it.',
  retired: 'It is retired, so only its deletion is left.',
  deleted: 'It is no longer in the bucket.',
  unreadable: 'No job takes a block whose meta cannot be read.',
  unpublished: 'It has no meta.json, so no reader or job sees it. It is being written, or its writer died.',
};

/** Undefined if the tenant has no such block, and no block that was made from it. */
export function explainBlock(
  snapshot: Snapshot,
  block: string,
  grace: GracePeriods,
  cycleProblem: string | null,
): Explanation | undefined {
  const { poll, settings } = snapshot;
  const record = poll.records.get(block);
  const wentInto = [...new Set([...(record?.retirement?.successors ?? []), ...successorsOf(poll, block)])];
  const state = stateOf(poll, block, wentInto);
  if (!state) return undefined;

  const planning: Verdict =
    state === 'live' ? planningVerdict(snapshot, record!.meta) : { code: state, message: NOT_PLANNED[state] };
  return {
    tenant: poll.tenant,
    block,
    state,
    meta: record ? summarize(record) : null,
    policy: policyOf(settings, poll.tenant),
    planning,
    cameFrom: record?.meta.replaces ?? [],
    wentInto,
    history: record ? historyOf(record) : (poll.unreadable.get(block) ?? 'The bucket has no meta for it.'),
    deletion: deletionOf(snapshot, block, state, grace),
    cycleProblem,
  };
}

function successorsOf({ records }: TenantPoll, block: string): string[] {
  return [...records].filter(([id, { meta }]) => id !== block && meta.replaces?.includes(block)).map(([id]) => id);
}

function stateOf(poll: TenantPoll, block: string, successors: string[]): BlockState | undefined {
  const record = poll.records.get(block);
  if (record?.marker) return 'retired';
  if (record) return poll.hidden.includes(record) ? 'replaced' : 'live';
  if (poll.unreadable.has(block)) return 'unreadable';
  if (poll.listing.blocks.get(block)?.hasContent) return 'unpublished';
  return successors.length > 0 ? 'deleted' : undefined;
}

function summarize({ meta }: BlockRecord): Explanation['meta'] {
  const { format, compactionLevel: level, size: bytes, totalObjects: traces, startTime: start, endTime: end } = meta;
  return { format, level, bytes, traces, start, end };
}

function policyOf(settings: Settings, tenant: string): Explanation['policy'] {
  const { block_retention, ...others } = reportPolicy(settings, tenant);
  const source = settings.report.find(({ key }) => key.endsWith(`.${GRACE_KEY}`))?.source ?? 'default';
  return { block_retention, [GRACE_KEY]: { value: formatDuration(settings.retention.graceMs), source }, ...others };
}

function historyOf({ meta, publication, marker, retirement }: BlockRecord): string {
  const otherOrigin =
    meta.compactionLevel > 0
      ? 'Another compactor made it, and left no record of its inputs.'
      : 'An ingester or a block-builder wrote it.';
  const origin = publication ? `Tamp's job ${publication.job} made it.` : otherOrigin;
  if (!marker) return origin;
  const by = retirement ? `Tamp's ${retirement.reason} job ${retirement.job}` : 'Another compactor';
  return `${origin} ${by} retired it at ${formatTime(marker.writtenAt)}.`;
}

function deletionOf(snapshot: Snapshot, block: string, state: BlockState, grace: GracePeriods): Deletion {
  const { poll, plan, paused } = snapshot;
  if (state === 'deleted') return never('It has been deleted.');
  if (plan.disabled) return never(`Never, as long as ${plan.disabled}.`);
  if (paused.retention) return never(`Not while ${paused.retention}.`);
  if (state === 'unreadable') return never('Never, until its meta is mended or you remove it.');
  if (state === 'unpublished') {
    const at = formatTime(poll.listing.blocks.get(block)!.newestAt + ORPHAN_GRACE_MS);
    return { notBefore: at, message: `If no meta appears, it is swept after ${at}.` };
  }
  const record = poll.records.get(block)!;
  if (state === 'live') return deletionByRetention(snapshot, record);

  const period = grace[block];
  if (period && period.marker === record.marker?.version) return afterGrace(snapshot, period.since, 'It');
  return afterGrace(snapshot, snapshot.now, 'Its grace period starts when Tamp next writes the index. It');
}

function deletionByRetention(snapshot: Snapshot, { meta }: BlockRecord): Deletion {
  const { value: retentionMs, source } = tenantPolicy(snapshot.settings, meta.tenantID).retentionMs;
  if (retentionMs === null) return never('Only after a merge has replaced it: no block_retention is in force.');
  const expiresAt = Math.max(dateBlock(meta).endsAt + retentionMs, Date.parse(meta.keepUntil ?? '') || -Infinity);
  if (!formatTime(expiresAt)) return never('Never: it has no end time to count the retention from.');
  const rule = `block_retention is ${formatDuration(retentionMs)}, from ${source}${meta.keepUntil ? `; restored until ${meta.keepUntil}` : ''}`;
  const lead =
    expiresAt < snapshot.now
      ? `It has been due to expire since ${formatTime(expiresAt)} (${rule}). It`
      : `Unless a merge replaces it first, it expires at ${formatTime(expiresAt)} (${rule}). It`;
  return afterGrace(snapshot, Math.max(expiresAt, snapshot.now), lead);
}

function afterGrace({ settings }: Snapshot, since: number, lead: string): Deletion {
  const { graceMs } = settings.retention;
  const notBefore = formatTime(since + graceMs);
  const grace = `${GRACE_KEY} (${formatDuration(graceMs)})`;
  return {
    notBefore,
    message: `${lead} is deleted after ${grace}: not before ${notBefore}, and then within two polls.`,
  };
}

function never(message: string): Deletion {
  return { notBefore: null, message };
}
