import { defineSearchAttributeKey, type SearchAttributePair } from '@temporalio/common';
import type { Assigned } from '../activities/types.js';

export const TENANT_ATTRIBUTE = defineSearchAttributeKey('TampTenant', 'KEYWORD');
export const KIND_ATTRIBUTE = defineSearchAttributeKey('TampKind', 'KEYWORD');
export const LEVEL_ATTRIBUTE = defineSearchAttributeKey('TampLevel', 'INT');

/** A bucket's cycle and its control queue have the same name, and the merge queue is named after them. */
export function mergeQueueOf(controlQueue: string): string {
  return `${controlQueue}/merge`;
}

/** For the worker check, and for the merges of tenants whose shard this worker is in. */
export function workerQueueOf(controlQueue: string, workerID: string): string {
  return `${controlQueue}/worker/${workerID}`;
}

export function workflowIdOf(job: Assigned): string {
  const level = job.kind === 'compact' ? `/level-${job.level}` : '';
  return `${job.kind}/${job.tenant}${level}/${job.id}`;
}

export function summaryOf(job: Assigned): string {
  const blocks = `${job.blocks.length} ${job.blocks.length === 1 ? 'block' : 'blocks'} of ${job.tenant}`;
  if (job.kind === 'compact' && job.shards) return `Split ${blocks} into ${job.shards} shards`;
  if (job.kind === 'compact') return `Merge ${blocks} into one of level ${job.level}`;
  return `${{ expire: 'Expire', delete: 'Delete', revive: 'Bring back' }[job.kind]} ${blocks}`;
}

export function searchAttributesOf(job: Assigned): SearchAttributePair[] {
  return [
    { key: TENANT_ATTRIBUTE, value: job.tenant },
    { key: KIND_ATTRIBUTE, value: job.kind },
    ...(job.kind === 'compact' ? [{ key: LEVEL_ATTRIBUTE, value: job.level }] : []),
  ];
}
