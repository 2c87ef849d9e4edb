import type { Client } from '@temporalio/client';
import type { Bucket, BucketMemory } from '../commit/bucket.js';
import { includesTenant, type Settings, type SettingsSource, tenantPolicy } from '../config/settings.js';
import type { ObjectStore } from '../storage/object-store.js';
import type { Merger } from '../tempo/merge/types.js';

export interface MergeWatcher {
  /** `done` runs from 0 to 1. */
  progressed(jobID: string, done: number): void;
  ended(jobID: string, succeeded: boolean): void;
}

/** What the activities of one process share. */
export interface Dependencies {
  settings: SettingsSource;
  store: ObjectStore;
  memory: BucketMemory;
  clock: () => number;
  merger: Merger;
  mergeWatcher: MergeWatcher;
  client: Client;
  workerID: string;
  /** Holds merges to the number of threads, whichever queue they came by. */
  mergeSlots: <Result>(merge: () => Promise<Result>) => Promise<Result>;
}

export type CurrentBucket = Bucket & { settings: Settings };

/** Settings are read for each step and never travel in a job, so an edited overrides file applies at once. */
export function currentBucket({ store, clock, memory, settings }: Dependencies): CurrentBucket {
  return { store, clock, memory, settings: settings.current() };
}

/** A job may have been planned under other settings, even by an earlier run. */
export function mayChange({ settings }: CurrentBucket, tenant: string): boolean {
  return includesTenant(settings, tenant) && !tenantPolicy(settings, tenant).disabled.value;
}
