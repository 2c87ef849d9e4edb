import type { BlockMeta, Shard } from '../tempo/block/meta.js';
import type { StoredMeta } from '../tempo/block/meta-json.js';

/**
 * How long a folder with no meta, an open upload and an abort are kept. It is no setting, because a sweep is safe
 * only if every job agrees on it.
 */
export const ORPHAN_GRACE_MS = 24 * 3_600_000;

export const JOB_KINDS = ['compact', 'expire', 'supersede', 'redact', 'restore', 'revive', 'put-back'] as const;

export interface Output extends BlockMeta {
  /** The size of its row-group index and bloom shards together, as it was before they were verified. */
  sideBytes?: number;
}

/** Which of a job's data went to one of its outputs. With neither key, all of it. */
export interface Share {
  shard?: Shard;
  /** The one block that the output is a copy of. */
  origin?: string;
}

/** All the outputs of one job. */
export interface Siblings {
  outputs: string[];
  shares?: Share[];
}

/** What a `revive` job knows of its one input, which may be damaged, missing or retired already. */
export interface Revived {
  /** For its marker, if neither of its metas is left. */
  meta: BlockMeta;
  /** The version of the marker that it bears, which the job replaces. */
  marker?: string;
  /** The blocks that were copied: the input itself, or blocks that it was made from. */
  sources: string[];
  /** For each output, its source. */
  origins: string[];
  /** The input held more than these sources do. */
  isPartial: boolean;
  /** If the input has lost its meta: what that said of the job that made it, as far as another block tells. */
  siblings?: Siblings;
}

/** A change to a tenant's blocks that happens wholly or not at all. */
export interface BucketJob {
  /** Letters, digits, `-` and `_`. It names the job's records, and is never used for other inputs or outputs. */
  id: string;
  tenant: string;
  kind: (typeof JOB_KINDS)[number];
  inputs: string[];
  /** Verified blocks that lack only their `meta.json`. An expiry and a `supersede` have none. */
  outputs: Output[];
  /** For `supersede`: the published block whose `replaces` names the inputs. */
  supersededBy?: string;
  /** For `supersede`, if one of our jobs made that block: that job's outputs, their shares, and its number of inputs. */
  successors?: Siblings & { inputs?: number };
  /** For `restore` and `revive`: the redactions of whose traces the outputs hold none. */
  clearOf?: string[];
  /** For `redact`: the id of the redaction. */
  redaction?: string;
  revived?: Revived;
  /** The `editionOf` the inputs' metas when the job was planned. Only the job's own decision reads it. */
  edition?: string;
}

export type Decision = 'commit' | 'abort';

/** A block together with one particular `meta.compacted.json`. */
export interface MarkedBlock {
  blockID: string;
  marker: string;
}

export interface Deletion {
  /** Gone now, by this call or an earlier one. */
  deleted: string[];
  /** Live again, under another marker, or the last copy of data that is not due. They are no longer this job's. */
  kept: string[];
  /** Still in their grace period. Ask again for these after `waitMs`. */
  waiting: MarkedBlock[];
  /** Zero exactly when nothing is waiting. */
  waitMs: number;
}

/** Something in the bucket that was passed over, and that an operator should hear of. */
export interface Problem {
  kind:
    | 'unreadable-meta'
    | 'newly-quarantined'
    | 'quarantined'
    | 'foreign-object'
    | 'orphan'
    | 'unfinished-work'
    | 'damaged-output'
    | 'put-back'
    | 'retention-held'
    | 'withheld';
  key: string;
  blockID?: string;
  message: string;
}

export interface RetiredEntry {
  blockID: string;
  /** Unix milliseconds. */
  retiredAt: number;
  meta: StoredMeta;
}

export interface Blocklist {
  tenant: string;
  /** When the listing began, in Unix milliseconds. */
  listedAt: number;
  /** One generation of the tenant's data. */
  live: StoredMeta[];
  retired: RetiredEntry[];
  /** Live blocks with a `nocompact.flg` or a quarantine mark. */
  noCompact: Set<string>;
  /** Blocks that no new job may take: those of a committed job that is not finished, and those with a bad meta. */
  busy: Set<string>;
  /** When a live block's meta was written, by the store's clock. An index does not tell. */
  arrivalOf?: (blockID: string) => number | undefined;
  problems: Problem[];
  /** When a compactor other than Tamp last retired one of the blocks, by the store's clock. */
  foreignRetirementAt?: number;
}
