// Like those in types.ts, these pass through workflow history. The trace ids of a redaction stay in the bucket.
import type { Meta } from '../../commit/meta.js';

export interface RedactionRequest {
  tenant: string;
  /** Names the redaction's record, which is in the bucket before its workflow starts. */
  id: string;
}

export interface BlockFailure {
  block: string;
  message: string;
}

export interface RedactionScan {
  /** Some of the live blocks that hold a trace. None means that there are none but those to be skipped. */
  blocks: string[];
  /** Of each one's meta, as the scan saw it. */
  editions?: Record<string, string>;
  /** How many more there are. */
  moreBlocks: number;
  unsearchable: BlockFailure[];
  isStale: boolean;
  /** Set if the scan found the traces in no live block, and so ended the redaction. */
  aftermath?: Aftermath;
}

export interface Aftermath {
  /** The retired blocks that hold a trace, or may. */
  retiredBlocks: number;
  /** When a running Tamp will have deleted them, in Unix milliseconds. Absent if there are none. */
  goneBy?: number;
  /** One of them that no delete would take as things stand, such as the last copy of data that is not due. */
  keptBlock?: string;
  unfinishedBlocks: number;
}

export interface RewrittenBlock {
  block: string;
  bytes: number;
  /** What was removed. */
  traces: number;
  spans: number;
  /** None if the block had no other trace. */
  outputs: Meta[];
}

export interface RedactionReport {
  tenant: string;
  /** The first few thousand, with the id of what each became. */
  rewritten: (Omit<RewrittenBlock, 'outputs'> & { output?: string })[];
  rewrittenBlocks: number;
  removedSpans: number;
  failures: BlockFailure[];
  /** Present exactly when the redaction is done. */
  aftermath?: Aftermath;
}

export interface RestoreRequest {
  tenant: string;
  /** Names the job. */
  id: string;
  block: string;
  keepMs: number;
}

export type RestoreCopy<M extends Meta = Meta> = { meta: M; clearOf: string[] } | { refused: string };

export type RestoreReport = { restoredAs: string; keepUntil: string } | { refused: string };

export interface BulkRestoreRequest {
  tenant: string;
  blocks: string[];
  keepMs: number;
}

export type RestoreOutcome = { block: string } & (
  | { restoredAs: string; keepUntil: string }
  /** By an earlier command, or by an attempt of this one that was cut short. */
  | { alreadyAs: string }
  | { message: string }
);

export interface BulkRestoreReport {
  /** One for each block, in the order of the request. */
  outcomes: RestoreOutcome[];
}

export interface PurgeReport {
  tenant: string;
  /** Deleted so far. */
  objects: number;
  bytes: number;
  objectsLeft: number;
  lateBlocks: number;
  /** A listing has found the tenant empty. */
  done: boolean;
}
