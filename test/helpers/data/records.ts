import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import protobuf from 'protobufjs/minimal.js';
import { otlpOf, type TestSpan, type TestTrace } from './otlp.js';
import { SHOP_START } from './shop-traces.js';

export const ODD_VALUES = join(import.meta.dirname, '../../fixtures/kafka/odd-values');
/** When the shop's traces, and those below, begin. */
export const RECORD_TIME = Number(SHOP_START / 1_000_000n);

export interface TestRecord {
  partition?: number;
  timestamp: number;
  key: string;
  value: Buffer;
}

export function recordsIn(folder: string): (TestRecord & { partition: number; offset: number })[] {
  const lines = readFileSync(join(folder, 'records.jsonl'), 'utf8').trim().split('\n');
  return lines
    .map((line) => JSON.parse(line))
    .map((record) => ({ ...record, value: Buffer.from(record.value, 'base64') }));
}

/** As Tempo's distributor writes it: the pieces in field 2, and their ids in field 3. */
export function recordOf(key: string, pieces: TestTrace[], timestamp = RECORD_TIME): TestRecord {
  const writer = protobuf.Writer.create();
  for (const piece of pieces) writer.uint32((2 << 3) | 2).bytes(otlpOf(piece));
  for (const { id } of pieces) writer.uint32((3 << 3) | 2).bytes(id);
  return { key, timestamp, value: Buffer.from(writer.finish()) };
}

/** A trace of one span, by whose name a test finds it. */
export function namedTrace(name: string, span: Partial<TestSpan> = {}): TestTrace {
  const id = createHash('md5').update(name).digest();
  const usual = { resource: { 'service.name': 'shop' }, scope: { name: 'test' }, kind: 1 };
  return { id, spans: [{ ...usual, id: id.subarray(8), name, start: SHOP_START, end: SHOP_START + 1000n, ...span }] };
}

/** One span, whose name begins with its tenant and a slash. */
export function namedRecord(name: string, timestamp = RECORD_TIME) {
  return recordOf(name.split('/')[0], [namedTrace(name)], timestamp);
}
