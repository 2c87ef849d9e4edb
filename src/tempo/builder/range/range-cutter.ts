import { tenantPolicy } from '../../../config/settings.js';
import type { TempoSettings } from '../../settings/settings.js';
import { type BuildBudget, buildBudgetOf } from '../build-budget.js';
import { MAX_PARTITION_RECORD_BYTES } from '../stored/partition-records.js';
import type { TopicRecord } from '../topic.js';
import type { Piece } from './record.js';

const TRACE_COUNTERS = 2 ** 16;
/** What a tenant's block takes in the range's record, besides its dedicated columns. */
const PLANNED_BLOCK_BYTES = 512;

/** Decides where a range ends: at Tempo's time and byte boundaries, or sooner if memory demands it. */
export class RangeCutter {
  private readonly budget: BuildBudget;
  /** Traces share counters, so a count is an upper bound. */
  private readonly traceBytes = new Float64Array(TRACE_COUNTERS);
  private readonly tenants = new Set<string>();
  private recordBytes = 0;
  private deadline?: number;
  private bytes = 0;
  private pieces = 0;
  private hasGiantTrace = false;

  constructor(
    private readonly settings: TempoSettings,
    private readonly limits: { cycleMs: number; maxConsumingBytes: number },
  ) {
    this.budget = buildBudgetOf(settings);
  }

  /** The first record always fits, however large it is. */
  admits({ timestamp }: TopicRecord): boolean {
    if (this.deadline === undefined) {
      this.deadline = timestamp + this.limits.cycleMs;
      return true;
    }
    const isFull = this.limits.maxConsumingBytes > 0 && this.bytes >= this.limits.maxConsumingBytes;
    const hasRoom = this.pieces < this.budget.maxPieces && this.recordBytes < MAX_PARTITION_RECORD_BYTES / 4;
    return timestamp <= this.deadline && !isFull && hasRoom && !this.hasGiantTrace;
  }

  count({ value }: TopicRecord, tenant: string, pieces: Piece[]): void {
    this.bytes += value.length;
    this.pieces += pieces.length;
    const { maxBytesPerTrace, dedicatedColumns } = tenantPolicy(this.settings, tenant);
    if (pieces.length > 0 && !this.tenants.has(tenant)) {
      this.tenants.add(tenant);
      this.recordBytes += PLANNED_BLOCK_BYTES + Buffer.byteLength(JSON.stringify(dedicatedColumns));
    }
    const limit = maxBytesPerTrace.value;
    if (limit > 0 && limit <= this.budget.maxTraceBytes) return;
    for (const { id, otlp } of pieces) {
      const counter = id.reduce((hash, byte) => (hash * 257 + byte * 31) % (TRACE_COUNTERS - 15), 0);
      this.traceBytes[counter] += otlp.length;
      this.hasGiantTrace ||= this.traceBytes[counter] >= this.budget.maxTraceBytes;
    }
  }
}
