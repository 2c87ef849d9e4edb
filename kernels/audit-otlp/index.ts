// Works out from OTLP the digest that each row of a built block must have. It judges the shredder, so it shares no
// decoder and no mapping with it, and must never import from there. src/tempo/builder/audit/auditor.ts describes each export.

import { firstKey } from '../audit/digest';
import { Arrivals } from './arrange';
import { Type } from './attributes';
import { allocate, free, freeFrom } from './heap';
import { sliceOf } from './protobuf';
import { addRecord, addToReceipt, beginReceipt, ID_BYTES, pieces, receipt, smallestPiece, spans } from './receipts';
import { RowDigest } from './row';

export { allocate } from './heap';

let row = changetype<RowDigest>(0);
let trace = changetype<Arrivals>(0);
/** All from here on belongs to one trace. */
let traceSpace: usize = 0;

export function clear(): void {
  freeFrom(__heap_base);
  beginReceipt();
}

export function noteRecord(start: usize, length: usize, earlierPieces: u32): void {
  addRecord(sliceOf(start, length), earlierPieces);
}

export function receiptSum(): u64 {
  return receipt;
}

export function receiptPieces(): u32 {
  return pieces;
}

export function receiptSpans(): f64 {
  return f64(spans);
}

export function receiptSmallestPiece(): u32 {
  return smallestPiece;
}

export function beginBlock(version: i32): void {
  clear();
  row = RowDigest.for(version);
  traceSpace = free;
}

export function reserveColumn(owner: i32, name: usize, nameBytes: u32, attributeBytes: u32, isInteger: bool): void {
  const attributes =
    owner === 0 ? row.resourceAttributes : owner === 1 ? row.spans.attributes : row.spans.events.attributes;
  const attribute = sliceOf(name + nameBytes, attributeBytes);
  attributes.reserve(attribute, firstKey(name, nameBytes), isInteger ? Type.Whole : Type.Text);
  traceSpace = free;
}

export function beginTrace(): usize {
  freeFrom(traceSpace);
  const id = allocate(ID_BYTES);
  trace = row.expect(sliceOf(id, ID_BYTES));
  return id;
}

export function addPiece(start: usize, length: usize, arrival: u32, isKept: bool): u32 {
  const count = addToReceipt(trace.traceId, sliceOf(start, length), arrival);
  if (isKept) trace.addRequest(sliceOf(start, length));
  else freeFrom(start);
  return count;
}

export function endTrace(): u32 {
  return row.sumOf(trace);
}

export function spansInRow(): i32 {
  return trace.spans.length;
}

export function firstStart(): u64 {
  return row.summary.firstStart;
}

export function lastEnd(): u64 {
  return row.summary.lastEnd;
}
