import type { Meta } from '../../commit/meta.js';
import type { Families } from '../plan.js';
import type { TenantBlocks } from '../types.js';

/** Writers that each cut a block at a fixed interval, evenly staggered. */
export interface Ingest {
  tenant: string;
  partitions: number;
  flushIntervalMs: number;
  blockBytes: number;
  blockTraces: number;
}

export type StartingBlocks = Pick<TenantBlocks, 'tenant' | 'live' | 'noCompact'>;

export interface Workload {
  tenants: StartingBlocks[];
  ingest?: Ingest;
  /** Without it, all blocks are of one family. */
  database?: Families;
  startsAt: number;
  /** How long the ingest lasts, and the time in which the workers must do the work. */
  durationMs: number;
}

/** When the block of this number, counted from zero, is flushed. Infinite once the ingest is over. */
export function flushTimeOf({ ingest, startsAt, durationMs }: Workload, number: number): number {
  if (!ingest) return Infinity;
  const afterMs = ((number + 0.5) * ingest.flushIntervalMs) / ingest.partitions;
  return afterMs < durationMs ? startsAt + Math.round(afterMs) : Infinity;
}

export function flushedBlock(ingest: Ingest, number: number, flushedAt: number): Meta {
  return {
    format: 'flushed',
    blockID: `flushed-${number}`,
    tenantID: ingest.tenant,
    startTime: new Date(flushedAt - ingest.flushIntervalMs).toISOString(),
    endTime: new Date(flushedAt).toISOString(),
    totalObjects: ingest.blockTraces,
    size: ingest.blockBytes,
    compactionLevel: 0,
  };
}
