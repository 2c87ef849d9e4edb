import type { z } from 'zod';
import { type ObjectStore, ObjectTooLargeError } from '../storage/object-store.js';
import { decodeJson, MAX_RECORD_BYTES } from './json.js';

export interface SmallRecord<T> {
  /** Absent if the file is damaged or too large. */
  record?: T;
  version?: string;
}

/** Undefined if there is no such file. */
export async function readSmallRecord<T>(
  store: ObjectStore,
  key: string,
  schema: z.ZodType<T>,
  maxBytes = MAX_RECORD_BYTES,
): Promise<SmallRecord<T> | undefined> {
  try {
    const object = await store.get(key, maxBytes);
    return object && { record: decodeJson(schema, object.bytes), version: object.version };
  } catch (error) {
    if (error instanceof ObjectTooLargeError) return { version: (await store.head(key))?.version };
    throw error;
  }
}
