// The names of the records that an operator's commands leave in the bucket.

export const PAUSE_PREFIX = 'tamp-steer-';
export const REDACTION_PREFIX = 'tamp-redaction-';

const PAUSE_FILE = /^tamp-steer-(pause-compaction|pause-retention|purging|purged)(?:\.([^/]+))?\.json$/;
const REDACTION_FILE = /^tamp-redaction-([\w-]+)\.json$/;
const RESTORED_FILE = /^tamp-restored-([0-9a-f-]{36})\.json$/;

/** A file in the root whose name says all, so that one listing reads every pause and purge. */
export interface PauseName {
  kind: 'pause-compaction' | 'pause-retention' | 'purging' | 'purged';
  /** Absent for a pause of all tenants. */
  tenant?: string;
}

export function pauseKey({ kind, tenant }: PauseName): string {
  return `${PAUSE_PREFIX}${kind}${tenant === undefined ? '' : `.${tenant}`}.json`;
}

export function parsePauseFile(file: string): PauseName | undefined {
  const match = PAUSE_FILE.exec(file);
  return match ? { kind: match[1] as PauseName['kind'], tenant: match[2] } : undefined;
}

export function redactionKey({ tenant, id }: { tenant: string; id: string }): string {
  return `${tenant}/${REDACTION_PREFIX}${id}.json`;
}

/** The redaction's id, if the file is the record of one. */
export function parseRedactionFile(file: string): string | undefined {
  return REDACTION_FILE.exec(file)?.[1];
}

export function restoredKey({ tenantID, blockID }: { tenantID: string; blockID: string }): string {
  return `${tenantID}/tamp-restored-${blockID}.json`;
}

/** The id of the expired block, if the file says that one was restored. */
export function parseRestoredFile(file: string): string | undefined {
  return RESTORED_FILE.exec(file)?.[1];
}
