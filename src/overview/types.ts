// `Status` and `Explanation` are the JSON of two commands and of the page. Their times are RFC 3339.
import type { Pausable } from '../commit/control/pauses.js';
import type { TenantFailure } from '../commit/poll/tenants.js';
import type { ShownSetting } from '../tempo/settings/policy-report.js';

export interface RunningJob {
  id: string;
  tenant: string;
  kind: string;
  blocks: string[];
  summary: string;
  workflowId: string;
  /** Of the merge. Null while it waits for a thread, and for a job that merges nothing. */
  percent: number | null;
  /** Its page in the Temporal UI, if the UI's address is known. */
  url: string | null;
}

export interface FailedJobView {
  id: string;
  tenant: string;
  kind: string;
  blocks: string[];
  failures: number;
  message: string;
  /** Null for a job that is suspended until an operator releases it. */
  until: string | null;
}

/** What only Temporal knows. */
export interface CycleView {
  /** Why nothing is known of the cycle, or null if it answered. */
  problem: string | null;
  url: string | null;
  workers: number;
  mergeThreads: number;
  jobs: RunningJob[];
  held: FailedJobView[];
}

export interface KafkaView {
  problem: string | null;
  partitions: { partition: number; lagRecords: number; lagSeconds: number }[];
}

/** A fall of the retention, whose deletes wait. */
export interface HeldRetention {
  /** Null if the record of it was damaged. */
  from: string | null;
  to: string;
  until: string;
  /** What ends the wait. */
  command: string;
}

export interface TenantStatus {
  tenant: string;
  liveBlocks: number;
  liveBytes: number;
  levels: { level: number; blocks: number; bytes: number }[];
  retiredBlocks: number;
  retiredBytes: number;
  outstandingBlocks: number;
  /** Live blocks that are past the retention. */
  expiredBlocks: number;
  /** Retired blocks that are due to come back. */
  returningBlocks: number;
  /** Retired blocks that are kept as the last copy of their data, and cannot come back. */
  withheld: { block: string; reason: string }[];
  /** By the merges whose inputs are not yet deleted. Negative if the outputs are larger. */
  savedBytes: number;
  paused: Pausable[];
  retentionHold: HeldRetention | null;
  jobs: RunningJob[];
  held: FailedJobView[];
  quarantine: { block: string; since: string; reason: string }[];
  indexAgeSeconds: number | null;
  /** The newest job of which the bucket still has a trace. */
  lastSuccess: string | null;
  /** Sentences on whatever keeps work from being done. */
  notes: string[];
}

export interface Status {
  bucket: string;
  at: string;
  cycle: Omit<CycleView, 'jobs' | 'held'>;
  /** Null unless the block-builder is on. */
  kafka: KafkaView | null;
  tenants: TenantStatus[];
  failures: TenantFailure[];
}

export type BlockState = 'live' | 'replaced' | 'retired' | 'deleted' | 'unreadable' | 'unpublished' | 'incomplete';

export interface Verdict {
  code: string;
  message: string;
}

export interface Explanation {
  tenant: string;
  block: string;
  state: BlockState;
  meta: { format: string; level: number; bytes: number; traces: number; start: string; end: string } | null;
  policy: Record<string, ShownSetting>;
  planning: Verdict;
  cameFrom: string[];
  wentInto: string[];
  history: string;
  /** `notBefore` is null if no deletion is in sight. */
  deletion: { notBefore: string | null; message: string };
  cycleProblem: string | null;
}
