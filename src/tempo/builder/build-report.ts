import type { TraceWarnings } from './encode/trace-warnings.js';
import type { PassedOver } from './stored/rejected-records.js';

/** A topic can hold any number of bad records, and a report goes into Temporal's history. */
const MAX_LISTED = 20;

export interface TenantReport {
  tenant: string;
  /** Absent if all the tenant's spans were discarded. */
  blockID?: string;
  bytes: number;
  spans: number;
  duplicateSpans: number;
  /** Those over `max_bytes_per_trace`. */
  discardedSpans: number;
  warnings?: TraceWarnings;
}

/** What one attempt at a range did. */
export interface BuildReport {
  partition: number;
  from: number;
  /** Exclusive, and where the next range begins. */
  end: number;
  seconds: number;
  fetched: { records: number; bytes: number; seconds: number };
  /** Those for which this attempt did the work. */
  tenants: TenantReport[];
  /** All that have a block in the range. */
  tenantsWithBlock: string[];
  passedOver: { rejected: number; gap: number; first: PassedOver[] };
}

export function emptyReport(partition: number, from: number): BuildReport {
  const passedOver = { rejected: 0, gap: 0, first: [] };
  return {
    partition,
    from,
    end: from,
    seconds: 0,
    fetched: { records: 0, bytes: 0, seconds: 0 },
    tenants: [],
    tenantsWithBlock: [],
    passedOver,
  };
}

export function notePassedOver({ passedOver }: BuildReport, passed: PassedOver): void {
  passedOver[passed.kind]++;
  if (passedOver.first.length < MAX_LISTED) passedOver.first.push(passed);
}
