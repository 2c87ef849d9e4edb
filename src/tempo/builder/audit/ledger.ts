// A `Ledger` takes a receipt for each tenant as the records go by. check-range.ts holds the plan of the range to it,
// and check-block.ts each stored block.

import type { TopicRecord } from '../topic.js';
import { Auditor, type Receipt, auditorPool } from './auditor.js';
import { WrongBuildError } from './errors.js';
import { isSoundRecord } from './otlp-fields.js';

const TENANT_ID = /^(?!\.\.?$)[A-Za-z0-9!_.*'()-]{1,150}$/;

export const NO_PIECES: Receipt = { sum: 0n, pieces: 0, spans: 0, smallestPiece: Infinity };

/** What Kafka held in a range. It decodes each record itself, and takes nothing else from the builder on trust. */
export class Ledger {
  readonly tenants = new Map<string, Receipt>();
  readonly rejectedOffsets: number[] = [];
  records = 0;
  first?: Pick<TopicRecord, 'offset' | 'timestamp'>;
  lastOffset = -1;

  constructor(private readonly partition: number) {}

  note({ offset, timestamp, key, value }: TopicRecord, isRejected: boolean): void {
    if (offset <= this.lastOffset) throw this.fault(offset, 'it was read twice, or out of order');
    this.first ??= { offset, timestamp };
    this.lastOffset = offset;
    this.records++;

    const tenant = key.toString('latin1');
    const isTenant = TENANT_ID.test(tenant);
    if (isRejected) {
      if (isTenant && isSoundRecord(value)) throw this.fault(offset, 'it is sound, but was rejected');
      this.rejectedOffsets.push(offset);
    } else {
      if (!isTenant) throw this.fault(offset, 'it was accepted, but its key is no tenant id');
      this.add(tenant, value);
    }
  }

  private add(tenant: string, value: Buffer): void {
    const before = this.tenants.get(tenant) ?? NO_PIECES;
    const auditor = auditorPool.take(() => new Auditor());
    const added = auditor.receiptOfRecord(value, before.pieces);
    auditorPool.giveBack(auditor);
    if (added.pieces === 0) return;
    this.tenants.set(tenant, {
      sum: BigInt.asUintN(64, before.sum + added.sum),
      pieces: before.pieces + added.pieces,
      spans: before.spans + added.spans,
      smallestPiece: Math.min(before.smallestPiece, added.smallestPiece),
    });
  }

  private fault(offset: number, reason: string): WrongBuildError {
    return new WrongBuildError(`The record at partition ${this.partition}, offset ${offset}`, reason);
  }
}
