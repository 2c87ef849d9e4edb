import {
  COMPACTED_META_FILE,
  DATA_FILE,
  META_FILE,
  NO_COMPACT_FLAG_FILE,
  ROW_GROUP_INDEX_FILE,
  type BlockAddress,
} from '../tempo/block/keys.js';
import { isBlockID } from '../tempo/block/meta-json.js';
import { isBuilderFile } from '../tempo/builder/stored/builder-layout.js';
import { parseRedactionFile, parseRestoredFile, parsePauseFile } from './operator-layout.js';

export const PROTO_INDEX_FILE = 'index.pb.zst';
export const JSON_INDEX_FILE = 'index.json.gz';
export const INDEX_FILES = [PROTO_INDEX_FILE, JSON_INDEX_FILE] as const;
export type IndexFile = (typeof INDEX_FILES)[number];

export const GRACE_FILE = 'tamp-grace.json';

export const PROBE_PREFIX = 'tamp-probe-';
export const LEASE_PREFIX = 'tamp-owner-';

const PROBE_FILE = /^tamp-probe-[\w.-]+$/;
/** The bucket's identity, and the settings of its cycles. */
const BUCKET_FILE = /^tamp-(bucket|settings)[\w.-]*\.json$/;
const RETENTION_FILE = /^tamp-retention[\w.-]*\.json$/;
const LEASE_FILE = /^tamp-owner-[\w-]+\.json$/;
const TEMPO_ROOT_FILES = ['tempo_cluster_seed.json', 'work.json'];
const QUARANTINE_FILE_PREFIX = 'tamp-quarantine-';
const QUARANTINE_FILE = /^tamp-quarantine-(.+)\.json$/;
const SIGHTING_FILE = /^tamp-sighted-(no-meta|no-data|two-metas|no-blocks)(?:-([0-9a-f-]{36}))?\.json$/;
const JOB_FILE_PREFIX = 'tamp-job-';
const JOB_FILE = /^tamp-job-([\w-]+)\.(intent|decision)\.json$/;
const TENANT_ID = /^[\w!.*'()-]{1,150}$/;
const BLOOM_FILE = /^bloom-\d+$/;
const CONTENT_FILES = [DATA_FILE, ROW_GROUP_INDEX_FILE, NO_COMPACT_FLAG_FILE];

export type JobRecordKind = 'intent' | 'decision';

export interface JobAddress {
  tenant: string;
  id: string;
}

/** Something that a poll has seen, and that leads to a delete if it is still so a day later. */
export interface Sighting {
  kind: 'no-meta' | 'no-data' | 'two-metas' | 'no-blocks';
  /** Absent if it concerns the whole tenant. */
  blockID?: string;
}

export function isTenantID(name: string): boolean {
  return TENANT_ID.test(name) && name !== '.' && name !== '..';
}

export function tenantKey(tenant: string, file: string): string {
  return `${tenant}/${file}`;
}

export function jobRecordsPrefix(tenant: string): string {
  return tenantKey(tenant, JOB_FILE_PREFIX);
}

export function jobRecordKey({ tenant, id }: JobAddress, kind: JobRecordKind): string {
  const file = `${JOB_FILE_PREFIX}${id}.${kind}.json`;
  // A record that no listing recognises would be invisible to rival jobs.
  if (!JOB_FILE.test(file)) throw new Error(`the job id ${JSON.stringify(id)} may hold only letters, digits, - and _`);
  return tenantKey(tenant, file);
}

export function parseJobFile(file: string): { id: string; kind: JobRecordKind } | undefined {
  const match = JOB_FILE.exec(file);
  return match ? { id: match[1], kind: match[2] as JobRecordKind } : undefined;
}

export function quarantinePrefix(tenant: string): string {
  return tenantKey(tenant, QUARANTINE_FILE_PREFIX);
}

export function quarantineKey({ tenantID, blockID }: BlockAddress): string {
  return `${quarantinePrefix(tenantID)}${blockID}.json`;
}

/** The id of the block that this file marks, if it is a mark. */
export function parseQuarantineFile(file: string): string | undefined {
  const blockID = QUARANTINE_FILE.exec(file)?.[1];
  return isBlockID(blockID) ? blockID : undefined;
}

export function sightingFile({ kind, blockID }: Sighting): string {
  return `tamp-sighted-${kind}${blockID ? `-${blockID}` : ''}.json`;
}

export function parseSightingFile(file: string): Sighting | undefined {
  const match = SIGHTING_FILE.exec(file);
  return match ? { kind: match[1] as Sighting['kind'], blockID: match[2] } : undefined;
}

export function leaseKey(id: string): string {
  return `${LEASE_PREFIX}${id}.json`;
}

export function isLeaseFile(file: string): boolean {
  return LEASE_FILE.test(file);
}

/** One that Tempo or we keep in the root of the bucket. */
export function isRootFile(file: string): boolean {
  return (
    TEMPO_ROOT_FILES.includes(file) ||
    isLeaseFile(file) ||
    BUCKET_FILE.test(file) ||
    PROBE_FILE.test(file) ||
    isBuilderFile(file) ||
    Boolean(parsePauseFile(file))
  );
}

/** One that Tempo or we keep directly in a tenant's folder. */
export function isTenantFile(file: string): boolean {
  const parsers = [parseJobFile, parseQuarantineFile, parseRedactionFile, parseRestoredFile, parseSightingFile];
  return (
    [...INDEX_FILES, GRACE_FILE].includes(file) || RETENTION_FILE.test(file) || parsers.some((parse) => parse(file))
  );
}

export function isBlockFile(file: string): boolean {
  return isMetaFile(file) || isContentFile(file);
}

export function isMetaFile(file: string): boolean {
  return file === META_FILE || file === COMPACTED_META_FILE;
}

/** A file of a Parquet block, other than its two metas. */
export function isContentFile(file: string): boolean {
  return CONTENT_FILES.includes(file) || isBloomFile(file);
}

export function isBloomFile(file: string): boolean {
  return BLOOM_FILE.test(file);
}
