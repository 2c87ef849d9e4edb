import { encodeJson } from '../../../commit/json.js';
import type { ObjectStore } from '../../../storage/object-store.js';
import { builderKey, type PartitionAddress } from './builder-layout.js';

/** Offsets that are in no block. `key` names the object that says so, which stays until an operator deletes it. */
export interface PassedOver {
  kind: 'rejected' | 'gap';
  key: string;
  message: string;
}

export interface RejectedRecord {
  offset: number;
  timestamp: number;
  key: Buffer;
  value: Buffer;
}

export async function saveRejectedRecord(
  store: ObjectStore,
  { topic, partition }: PartitionAddress,
  { offset, timestamp, key: recordKey, value }: RejectedRecord,
  reason: string,
): Promise<PassedOver> {
  const key = builderKey('rejected', { topic, partition }, offset);
  const bytes = { key: recordKey.toString('base64'), value: value.toString('base64') };
  await store.put(key, encodeJson({ version: 1, topic, partition, offset, timestamp, reason, ...bytes }));
  const message = `The record at partition ${partition}, offset ${offset} is saved as ${key} and passed: ${reason}`;
  return { kind: 'rejected', key, message };
}

/** `end` is exclusive. */
export async function saveGap(
  store: ObjectStore,
  { topic, partition }: PartitionAddress,
  from: number,
  end: number,
): Promise<PassedOver> {
  const key = builderKey('gap', { topic, partition }, from);
  await store.put(key, encodeJson({ version: 1, topic, partition, from, end }));
  const offsets = `partition ${partition}, offsets ${from} to ${end - 1}`;
  return { kind: 'gap', key, message: `Kafka deleted ${offsets} before they were built. The gap is noted in ${key}` };
}
