import type { ObjectStore } from '../../storage/object-store.js';
import { blockFolder } from '../../tempo/block/keys.js';
import { isKnownFormat } from '../../tempo/block/meta.js';
import { readBarred } from '../../tempo/redaction/barred.js';
import { type BlockRecord, editionOf, fingerprintOf } from '../blocks/block-record.js';
import { type QuarantineMark, readMark } from '../blocks/quarantine.js';
import type { Bucket, KnownMark, TenantMemory } from '../bucket.js';
import { inParallel } from '../concurrency.js';
import { recallRecords } from '../index/read-index.js';
import { blocksOf, readIntent, readJobIfSound, UnreadableRecordError } from '../jobs/job-records.js';
import { type Review, reviewLineage } from '../lineage/review-lineage.js';
import type { Blocklist, Problem } from '../types.js';
import { listTenantFolder, type TenantListing } from './listing.js';
import { RecordReader } from './read-records.js';
import { hasSignsOfTenant, noTenant } from './tenant-evidence.js';

/** A blocklist, with what else its poll learned that writing the index and recovery need. */
export interface TenantPoll extends Blocklist, Pick<Review, 'hidden' | 'toRetire' | 'gaps' | 'revivals'> {
  /** Whether anything shows the folder to be a tenant's. If not, nothing in it is written or deleted. */
  isTenant: boolean;
  listing: TenantListing;
  records: ReadonlyMap<string, BlockRecord>;
  /** Blocks that have a marker and still have their `meta.json`. */
  halfRetired: string[];
  /** Blocks of ours that have a `meta.json` and nothing else: a zombie wrote it, or a copy has only begun. */
  metasWithoutData: string[];
  /** Blocks that are symbolic links, or hold one. Nothing is done to them. */
  linked: ReadonlySet<string>;
  /** Blocks that held a trace when it was redacted. */
  barred: ReadonlySet<string>;
  /** By block id, what is wrong with each meta that does not parse. */
  unreadable: Map<string, string>;
  quarantined: ReadonlyMap<string, QuarantineMark>;
}

/** Lists a tenant's blocks, and writes nothing. It throws if the store fails, rather than give a partial list. */
export async function readBlocklist(bucket: Bucket, tenant: string): Promise<TenantPoll> {
  const { store, clock, memory } = bucket;
  const known = memory.get(tenant) ?? (await recallFromIndex(store, tenant));
  const listedAt = clock();
  const listing = await listTenantFolder(store, tenant);
  const reader = new RecordReader(bucket, tenant, listing, known, listedAt);
  await reader.run();
  const marks = await readMarks(store, tenant, listing, known);
  const barredBy = await readBarred(store, tenant, listing, known);
  memory.set(tenant, { ...memory.get(tenant), blocks: reader.blocks, faults: reader.faults, marks, barred: barredBy });

  const [records, unreadable] = [reader.blocks, unreadableMetas(reader)];
  const barred = new Set([...barredBy.values()].flatMap(({ blocks }) => blocks));
  const committed = new Set(await blocksOfCommittedJobs(store, tenant, listing));
  const { live, retired, ...review } = await reviewLineage(store, { tenant, listing, records, barred, committed });
  const isTenant =
    reader.blocks.size + reader.metasWithoutData.size > 0 || (await hasSignsOfTenant(store, tenant, listing));
  const linked = new Set([...listing.blocks].filter(([, { isLinked }]) => isLinked).map(([id]) => id));
  const idsOf = (records: BlockRecord[]): string[] => records.map(({ meta }) => meta.blockID);
  return {
    ...review,
    tenant,
    isTenant,
    listedAt,
    live: live.map(({ meta }) => meta),
    retired: retired.map(({ meta, marker }) => ({ blockID: meta.blockID, retiredAt: marker!.writtenAt, meta })),
    noCompact: new Set(idsOf(live).filter((id) => listing.blocks.get(id)?.noCompact || marks.has(id))),
    busy: new Set([...committed, ...unreadable.keys(), ...linked]),
    arrivalOf: (id) => listing.blocks.get(id)?.meta?.modifiedAt,
    problems: [
      ...listing.links.map(passedOverLink),
      ...problemsOf(reader, marks, isTenant ? foreignKeysOf(reader, listing) : []),
      ...review.problems,
      ...(isTenant ? [] : noTenant(tenant, listing, listedAt)),
    ],
    foreignRetirementAt: lastForeignRetirement(retired),
    listing,
    records,
    halfRetired: idsOf(retired).filter(
      (id) => listing.blocks.get(id)?.marker && listing.blocks.get(id)?.meta && !linked.has(id),
    ),
    metasWithoutData: [...reader.metasWithoutData],
    linked,
    barred,
    unreadable,
    quarantined: marks,
  };
}

/** Of some of the poll's live blocks, for a job that is to take them. */
export function editionIn({ records }: TenantPoll, blockIDs: string[]): string {
  return editionOf(blockIDs.map((id) => records.get(id)!.fingerprint));
}

async function recallFromIndex(store: ObjectStore, tenant: string): Promise<TenantMemory> {
  const own = (await recallRecords(store, tenant)).filter(({ meta }) => meta.tenantID === tenant);
  return { blocks: new Map(own.map((record) => [record.meta.blockID, record])), faults: new Map() };
}

async function readMarks(
  store: ObjectStore,
  tenantID: string,
  listing: TenantListing,
  known: TenantMemory,
): Promise<Map<string, KnownMark>> {
  const marks = await inParallel(listing.marks, async ([blockID, listed]) => {
    const [earlier, fingerprint] = [known.marks?.get(blockID), fingerprintOf(listed)];
    const mark = earlier?.fingerprint === fingerprint ? earlier : await readMark(store, { tenantID, blockID }, listed);
    return mark ? { ...mark, fingerprint } : [];
  });
  return new Map(marks.flat().map((mark) => [mark.blockID, mark]));
}

function unreadableMetas(reader: RecordReader): Map<string, string> {
  const unreadable = new Map<string, string>();
  for (const [key, { message }] of reader.faults) {
    const [, blockID, file] = key.split('/');
    unreadable.set(blockID, `${file} is unreadable: ${message}`);
  }
  return unreadable;
}

function lastForeignRetirement(retired: BlockRecord[]): number | undefined {
  const times = retired.filter(({ retirement }) => !retirement).map(({ marker }) => marker!.writtenAt);
  return times.length > 0 ? times.reduce((a, b) => Math.max(a, b)) : undefined;
}

async function blocksOfCommittedJobs(store: ObjectStore, tenant: string, listing: TenantListing): Promise<string[]> {
  const blocks = await inParallel(listing.jobsWithIntent, async (id) => {
    try {
      const state = await readJobIfSound(store, { tenant, id });
      // A decision that cannot be read may be a commit.
      const intent = state ? state.status === 'committed' && state.intent : await readIntent(store, { tenant, id });
      return intent ? blocksOf(intent.job) : [];
    } catch (error) {
      // Recovery reports the record.
      if (error instanceof UnreadableRecordError) return error.mentioned;
      throw error;
    }
  });
  return blocks.flat();
}

function foreignKeysOf(reader: RecordReader, listing: TenantListing): string[] {
  const foreignKeys = [...listing.foreignKeys];
  for (const [id, { otherKeys }] of listing.blocks) {
    // Only for the formats that we know can we tell which files belong.
    const format = reader.blocks.get(id)?.meta.format;
    if (otherKeys && (format === undefined || isKnownFormat(format)))
      for (const key of otherKeys) foreignKeys.push(key);
  }
  return foreignKeys;
}

function problemsOf(reader: RecordReader, marks: Map<string, QuarantineMark>, foreignKeys: string[]): Problem[] {
  const problems: Problem[] = [
    ...[...reader.faults].map(([key, { message }]): Problem => ({ kind: 'unreadable-meta', key, message })),
    ...[...marks.values()]
      .filter(({ blockID, cause }) => cause !== 'unreadable-meta' && reader.blocks.has(blockID))
      .map(inQuarantine),
    ...foreignKeys.map(foreignObject),
  ];
  return problems.sort((a, b) => (a.key < b.key ? -1 : 1));
}

function inQuarantine({ tenant: tenantID, blockID, reason }: QuarantineMark): Problem {
  const key = blockFolder({ tenantID, blockID });
  return { kind: 'quarantined', key, blockID, message: `it is in quarantine, and is not merged: ${reason}` };
}

export function passedOverLink(key: string): Problem {
  return { kind: 'foreign-object', key, message: 'it is a symbolic link, and is passed over' };
}

export function foreignObject(key: string): Problem {
  return { kind: 'foreign-object', key, message: "it is not part of Tempo's layout, and is left alone" };
}
