import type { Settings } from '../config/settings.js';
import type { ObjectStore } from '../storage/object-store.js';
import type { BlockRecord } from './blocks/block-record.js';
import type { QuarantineMark } from './blocks/quarantine.js';
import type { GraceRecord } from './index/grace-record.js';

/** What every step is given. */
export interface Bucket {
  store: ObjectStore;
  /** Unix milliseconds. */
  clock: () => number;
  settings: Settings;
  memory: BucketMemory;
}

/** By tenant. Only a cache: each entry is checked against the listing before use, and losing it costs only reads. */
export interface BucketMemory {
  get(tenant: string): TenantMemory | undefined;
  set(tenant: string, memory: TenantMemory): unknown;
  delete(tenant: string): unknown;
  keys(): Iterable<string>;
}

export interface TenantMemory {
  /** By block id. */
  blocks: Map<string, BlockRecord>;
  /** Meta files that do not parse, by key. */
  faults: Map<string, MetaFault>;
  /** By block id. */
  marks?: Map<string, KnownMark>;
  /** By file name: the blocks that each redaction has barred from being served. */
  barred?: Map<string, { version: string; blocks: string[] }>;
  grace?: { version: string; record: GraceRecord };
  /** For the redaction in hand: by block id, which of its traces each block that was searched holds. */
  searched?: { redaction: string; found: Map<string, string[]> };
}

export interface KnownMark extends QuarantineMark {
  fingerprint: string;
}

export interface MetaFault {
  fingerprint: string;
  message: string;
}
