import { LinkError, listAll, type ObjectStore } from '../../storage/object-store.js';
import { mapAll } from '../../support/concurrency.js';
import { blockFolder, blockKey, COMPACTED_META_FILE, META_FILE } from '../../tempo/block/keys.js';
import { isKnownFormat } from '../../tempo/block/meta.js';
import { barIfRedacted } from '../../tempo/redaction/barred.js';
import { isPublished, namesIn } from '../blocks/block-files.js';
import { type BlockRecord, readMarker } from '../blocks/block-record.js';
import { conditionOf } from '../blocks/condition.js';
import { isQuarantined } from '../blocks/quarantine.js';
import type { Bucket } from '../bucket.js';
import { inParallel } from '../concurrency.js';
import { type GracePeriods, readGrace, unbrokenPeriods } from '../index/grace-record.js';
import { INDEX_FILES, isContentFile, isMetaFile, tenantKey } from '../layout.js';
import { type Inspect, isLastCopy, isRestedOn, storedLineage } from '../lineage/last-look.js';
import type { Lineage } from '../lineage/lineage.js';
import type { IsDue } from '../lineage/withheld.js';
import { summarizeBlock } from '../poll/listing.js';
import { STORE_CLOCK_RESOLUTION_MS } from '../store-clock.js';
import type { Deletion, MarkedBlock } from '../types.js';

/** Both parts are by the store's clock, so no worker's clock can shorten a grace period. */
interface GraceEvidence {
  periods: GracePeriods;
  /** When the index was last written. */
  asOf: number;
}

interface DeletionInHand {
  bucket: Bucket;
  tenant: string;
  evidence: GraceEvidence;
  isDue: IsDue;
  lineage: Lineage;
}

interface Outcome {
  block: MarkedBlock;
  result: 'deleted' | 'kept' | 'waiting';
  waitMs?: number;
  waitsForAncestor?: boolean;
}

/** The present markers of these blocks. One that has none is left out. */
export async function findMarkers({ store }: Bucket, tenant: string, blockIDs: string[]): Promise<MarkedBlock[]> {
  const found = await inParallel(blockIDs, async (blockID) => {
    const marker = (await readMarker(store, { tenantID: tenant, blockID }))?.marker;
    return marker ? [{ blockID, marker: marker.version }] : [];
  });
  return found.flat();
}

/**
 * Deletes those of the blocks that still bear the given marker, that the index has shown as compacted for
 * `compacted_block_retention`, and whose data is due or is in whole blocks. If the store refuses one, the others are
 * deleted before it throws.
 */
export async function deleteRetired(
  bucket: Bucket,
  tenant: string,
  blocks: MarkedBlock[],
  isDue: IsDue = () => false,
  inspect?: Inspect,
): Promise<Deletion> {
  const evidence = await readEvidence(bucket.store, tenant);
  const lineage = storedLineage(bucket, tenant, inspect);
  const deletion: DeletionInHand = { bucket, tenant, evidence, isDue, lineage };
  const outcomes: Outcome[] = [];
  // A block waits for those that it was made from, which may be among these very blocks.
  for (let left = blocks; left.length > 0;) {
    const pass = await mapAll(left, bucket.settings.retention.concurrency, (block) =>
      deleteOne(deletion, block).catch((error: unknown) => keptIfLinked(block, error)),
    );
    const goesOn = pass.some(({ result }) => result === 'deleted');
    outcomes.push(...pass.filter(({ waitsForAncestor }) => !goesOn || !waitsForAncestor));
    left = pass.filter(({ waitsForAncestor }) => goesOn && waitsForAncestor).map(({ block }) => block);
  }

  const having = (result: Outcome['result']): MarkedBlock[] =>
    outcomes.filter((outcome) => outcome.result === result).map(({ block }) => block);
  const waits = outcomes.flatMap(({ waitMs }) => waitMs ?? []);
  return {
    deleted: having('deleted').map(({ blockID }) => blockID),
    kept: having('kept').map(({ blockID }) => blockID),
    waiting: having('waiting'),
    waitMs: waits.length > 0 ? Math.min(...waits) : 0,
  };
}

async function deleteOne(deletion: DeletionInHand, block: MarkedBlock): Promise<Outcome> {
  const { bucket, tenant, evidence, isDue } = deletion;
  const { store, settings } = bucket;
  const address = { tenantID: tenant, blockID: block.blockID };
  const record = await readMarker(store, address);
  if (!record) return { block, result: (await isPublished(store, address)) ? 'kept' : 'deleted' };
  if (record.marker?.version !== block.marker) return { block, result: 'kept' };

  const waitMs = graceLeft(bucket, evidence, block);
  if (waitMs > 0) return { block, result: 'waiting', waitMs };
  if (!isDue(record.meta) && (await isRestedOn(store, record))) {
    return { block, result: 'waiting', waitMs: settings.poll.intervalMs, waitsForAncestor: true };
  }
  await barIfRedacted(store, record);

  const objects = await listAll(store, blockFolder(address));
  const listed = summarizeBlock(address, objects);
  const condition = conditionOf(block.blockID, record, listed, await isQuarantined(store, address));
  if (await isLastCopy(deletion.lineage, condition, isDue)) return { block, result: 'kept' };
  await deleteFiles(store, record, namesIn(address, objects));
  return { block, result: 'deleted' };
}

/** The poll reports the link. */
function keptIfLinked(block: MarkedBlock, error: unknown): Outcome {
  if (!(error instanceof LinkError)) throw error;
  return { block, result: 'kept' };
}

/** The retired blocks whose grace period had been over for `overdueByMs` when the index was last written. */
export async function findDeletable(bucket: Bucket, tenant: string, overdueByMs: number): Promise<Set<string>> {
  const { periods, asOf } = await readEvidence(bucket.store, tenant);
  return new Set(Object.keys(periods).filter((id) => asOf >= endOfGrace(bucket, periods[id].since) + overdueByMs));
}

function endOfGrace({ settings }: Bucket, since: number): number {
  return since + settings.retention.graceMs + STORE_CLOCK_RESOLUTION_MS;
}

async function readEvidence(store: ObjectStore, tenant: string): Promise<GraceEvidence> {
  const grace = await readGrace(store, tenant);
  if (!grace) return { periods: {}, asOf: 0 };
  const versions = new Map<string, string | undefined>();
  for (const file of INDEX_FILES) versions.set(file, (await store.head(tenantKey(tenant, file)))?.version);
  return { periods: await unbrokenPeriods(store, tenant, grace.record, versions), asOf: grace.modifiedAt };
}

/** Zero if the block may go. Our own clock only sharpens the guess at how long to wait. */
function graceLeft(bucket: Bucket, { periods, asOf }: GraceEvidence, block: MarkedBlock): number {
  const { clock, settings } = bucket;
  const period = periods[block.blockID];
  if (period?.marker !== block.marker) return settings.retention.graceMs;
  const dueAt = endOfGrace(bucket, period.since);
  if (asOf >= dueAt) return 0;
  const untilNextIndex = settings.poll.intervalMs / 2;
  return Math.ceil(Math.max(dueAt - Math.max(asOf, clock()), untilNextIndex));
}

/** The marker goes last, so that an interrupted delete is found and resumed. Foreign files stay. */
async function deleteFiles(store: ObjectStore, { meta: block }: BlockRecord, files: string[]): Promise<void> {
  const belongs = isKnownFormat(block.format) ? isContentFile : (file: string) => !isMetaFile(file);
  if (files.includes(META_FILE)) await store.delete([blockKey(block, META_FILE)]);
  await store.delete(files.filter(belongs).map((file) => blockKey(block, file)));
  await store.delete([blockKey(block, COMPACTED_META_FILE)]);
}
