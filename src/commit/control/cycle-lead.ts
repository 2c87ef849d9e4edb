import { type DestructiveSettings, destructiveSettingsOf, excessesOf } from '../../config/destructive-settings.js';
import type { Settings } from '../../config/settings.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { encodeJson } from '../json.js';
import { readStoreClock } from '../store-clock.js';
import {
  type CycleRecord,
  cycleRecordKey,
  isLed,
  type Leader,
  readCycleRecord,
  type StoredCycleRecord,
} from './cycle-settings.js';

export interface LeadOptions {
  /** A run that will soon end never takes the lead from a live one. */
  once: boolean;
  /** Saves the wait for a lead to lapse. */
  isKnownDead?(leader: Leader): boolean;
}

/**
 * One `tamp run`'s bid to have its settings be the cycle's. It leads if nobody does, if the leader has gone, or if
 * its settings are safer than the leader's in some way and in no way less so. Of two that write at once, the last wins.
 */
export class CycleLead {
  /** The cycle's record, while this process takes it to be its own. */
  private held: { key: string; record: CycleRecord } | undefined;

  constructor(
    private readonly store: ObjectStore,
    private readonly self: Leader,
    private readonly options: LeadOptions,
  ) {}

  /** To be called well within `LEAD_MS`, and when the settings change. Resolves to whether this process leads. */
  async renew(current: Settings): Promise<boolean> {
    const [key, settings] = [cycleRecordKey(current), destructiveSettingsOf(current)];
    const stored = await readCycleRecord(this.store, key);
    const isOurs = stored?.record?.leader.id === this.self.id;
    const since = isOurs ? stored.record!.since : await this.bid(stored, settings);
    this.held = undefined;
    if (since === undefined) return false;

    const pollIntervalMs = current.poll.intervalMs;
    const record: CycleRecord = { version: 1, leader: this.self, since, hasLeft: false, settings, pollIntervalMs };
    if (stored) await this.store.put(key, encodeJson(record));
    else if (!(await this.store.putIfAbsent(key, encodeJson(record)))) return false;
    this.held = { key, record };
    return true;
  }

  /** Lets the next `tamp run` lead at once. The workers that stay are still held to these settings. */
  async leave(): Promise<void> {
    const { store, held } = this;
    this.held = undefined;
    if (!held || (await readCycleRecord(store, held.key))?.record?.leader.id !== this.self.id) return;
    await store.put(held.key, encodeJson({ ...held.record, hasLeft: true }));
  }

  /** The store's time, if this process may take the lead now. */
  private async bid(stored: StoredCycleRecord | undefined, own: DestructiveSettings): Promise<number | undefined> {
    const now = await readStoreClock(this.store);
    if (!stored || !isLed(stored, now)) return now;
    const { leader, settings } = stored.record!;
    const isSafer = excessesOf(settings, own).length > 0 && excessesOf(own, settings).length === 0;
    return this.options.isKnownDead?.(leader) || (isSafer && !this.options.once) ? now : undefined;
  }
}
