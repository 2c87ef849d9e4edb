import { z } from 'zod';
import { quarantine, readMark } from '../../commit/blocks/quarantine.js';
import { decodeJson, encodeJson } from '../../commit/json.js';
import { type JobAddress, quarantineKey, tenantKey } from '../../commit/layout.js';
import { parseRedactionFile, REDACTION_PREFIX, redactionKey } from '../../commit/operator-layout.js';
import type { BucketJob } from '../../commit/types.js';
import { listAll, type ObjectStore } from '../../storage/object-store.js';
import type { BlockAddress } from '../block/keys.js';
import { isBlockID } from '../block/meta-json.js';

export const MAX_REDACTED_TRACES = 1_000_000;
/** Room for that many ids, and for most of a million copies. */
const MAX_REDACTION_BYTES = 2 ** 26;
const LONE_RECORD_PREFIX = 'of-';

const redactionSchema = z.object({
  version: z.literal(1),
  traceIDs: z.array(z.string().regex(/^[0-9a-f]{32}$/)),
  /** Set when the redaction is done: the retired blocks that may hold a trace. The record stays at least as long. */
  copies: z.array(z.string().refine(isBlockID)).optional(),
});

/** While it is in the bucket, no block that holds one of its traces is restored. */
export type Redaction = Omit<z.infer<typeof redactionSchema>, 'version'>;

export class UnreadableRedactionError extends Error {
  override readonly name = 'UnreadableRedactionError';
  constructor(key: string) {
    super(`${key} is not a redaction that this release can read`);
  }
}

export async function writeRedaction(store: ObjectStore, address: JobAddress, redaction: Redaction): Promise<void> {
  await store.put(redactionKey(address), encodeJson({ version: 1, ...redaction }));
}

export async function readRedaction(store: ObjectStore, address: JobAddress): Promise<Redaction | undefined> {
  const key = redactionKey(address);
  const object = await store.get(key, MAX_REDACTION_BYTES);
  const record = object && decodeJson(redactionSchema, object.bytes);
  if (object && !record) throw new UnreadableRedactionError(key);
  return record;
}

export async function listRedactions(store: ObjectStore, tenant: string): Promise<string[]> {
  const objects = await listAll(store, tenantKey(tenant, REDACTION_PREFIX));
  return objects.flatMap(({ key }) => parseRedactionFile(key.slice(tenant.length + 1)) ?? []);
}

/** Those of the redactions that are not done, and that have no other traces than these. */
export async function findOpenRedactions(
  store: ObjectStore,
  tenant: string,
  ids: string[],
  traceIDs: string[],
): Promise<Map<string, Redaction>> {
  const [given, open] = [new Set(traceIDs), new Map<string, Redaction>()];
  for (const id of ids) {
    const redaction = await readRedaction(store, { tenant, id });
    if (redaction && !redaction.copies && redaction.traceIDs.every((each) => given.has(each))) open.set(id, redaction);
  }
  return open;
}

/**
 * For when a scan has found the traces in no live block. Of the redactions that were there before it began, that ends
 * each that has no other trace: its own, and earlier tries.
 */
export async function closeRedactions(
  store: ObjectStore,
  tenant: string,
  ids: string[],
  found: Required<Redaction>,
): Promise<void> {
  // The scan cannot have seen these, and only this record will know what to take out of one that is put back.
  const deleted = (await listRedactions(store, tenant)).flatMap((id) => blockOfLoneRecord(id) ?? []);
  const copies = [...new Set([...found.copies, ...deleted])];
  for (const [id, { traceIDs }] of await findOpenRedactions(store, tenant, ids, found.traceIDs))
    await writeRedaction(store, { tenant, id }, { traceIDs, copies });
}

/** For a rewritten block that is to be deleted, and that its redaction does not list. */
export async function writeLoneRecord(store: ObjectStore, { tenantID: tenant, blockID }: BlockAddress): Promise<void> {
  await writeRedaction(store, { tenant, id: LONE_RECORD_PREFIX + blockID }, { traceIDs: [], copies: [blockID] });
}

function blockOfLoneRecord(id: string): string | undefined {
  const blockID = id.slice(LONE_RECORD_PREFIX.length);
  return id.startsWith(LONE_RECORD_PREFIX) && isBlockID(blockID) ? blockID : undefined;
}

/** For just before a redaction's output is published: a block that was not to be merged has a copy that is not. */
export async function carryQuarantine(store: ObjectStore, job: BucketJob, output: BlockAddress): Promise<void> {
  if (job.kind !== 'redact') return;
  const input = { tenantID: job.tenant, blockID: job.inputs[0] };
  const listed = await store.head(quarantineKey(input));
  const mark = listed && (await readMark(store, input, listed));
  if (mark) await quarantine(store, output, mark.cause === 'unknown' ? 'operator' : mark.cause, mark.reason);
}
