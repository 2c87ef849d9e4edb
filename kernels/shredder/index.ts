// Turns OTLP into the columns of a block, a trace to a row, with the values that Tempo would store. It is a module
// of its own, since unlike the codec's kernels it owns its memory. src/tempo/builder/encode/shredder.ts describes each export.

import { AttributeWriter } from './attribute-writer';
import { clearColumns, Column, columnAt, columnCount, findColumn, getColumn, Stream } from './columns';
import { parseRequest, Resource, Scope, Span } from './otlp';
import { countSpans, rebatch, removeDuplicates } from './regroup';
import { borrow, clearSpace, clearTop, List, make, mark, release } from './space';
import { SPAN_DEPTH, SpanWriter } from './span-writer';
import { SummaryWriter } from './summary-writer';
import { numberSpans } from './tree';
import { bytesAt } from './wire';

export { checkRequest } from './check';
export { addColumn } from './columns';

const RESOURCE = 'rs.Resource.';
const SCOPE = 'rs.ss.Scope.';
const RESOURCE_DEPTH: u32 = 1;
const SCOPE_DEPTH: u32 = 2;
const TRACE_ID_BYTES: usize = 16;

@unmanaged
class TraceWriter {
  rebatches: bool = false;
  summary: SummaryWriter;
  serviceNames: Column;
  resourceAttributes: AttributeWriter;
  scopeNames: Column;
  scopeVersions: Column;
  scopeAttributes: AttributeWriter;
  spanCounts: Column | null = null;
  spans: SpanWriter;
  /** All that is borrowed from here on belongs to one trace, or to one column that is taken. */
  workspace: usize = 0;

  /** Each first element begins the lists that enclose it, and so takes over their repetition level. */
  writeResources(resources: List<Resource>): void {
    for (let resource: Resource | null = resources.first; resource; resource = resource.next) {
      const repetition: u32 = resource === resources.first ? 0 : RESOURCE_DEPTH;
      this.serviceNames.addBytes(repetition, resource.name);
      this.resourceAttributes.write(resource.attributes, repetition);
      for (let scope: Scope | null = resource.members.first; scope; scope = scope.next) {
        this.writeScope(scope, scope === resource.members.first ? repetition : SCOPE_DEPTH);
      }
    }
  }

  private writeScope(scope: Scope, repetition: u32): void {
    this.scopeNames.addBytes(repetition, scope.name);
    this.scopeVersions.addBytes(repetition, scope.version);
    this.scopeAttributes.write(scope.attributes, repetition);
    const spanCounts = this.spanCounts;
    if (spanCounts) spanCounts.add<i32>(repetition, scope.members.count);
    for (let span: Span | null = scope.members.first; span; span = span.next) {
      this.spans.write(span, span === scope.members.first ? repetition : SPAN_DEPTH);
    }
  }
}

let writer = changetype<TraceWriter>(0);

export function beginRecord(bytes: usize): usize {
  clearSpace();
  return borrow(bytes);
}

export function beginLayout(): void {
  clearSpace();
  clearColumns();
}

export function endLayout(version: i32): void {
  const isVersion5 = version === 5;
  writer = make<TraceWriter>();
  writer.rebatches = version > 3;
  writer.summary = SummaryWriter.for(isVersion5);
  writer.serviceNames = getColumn(RESOURCE, 'ServiceName');
  writer.resourceAttributes = AttributeWriter.for(RESOURCE, isVersion5);
  writer.resourceAttributes.isResource = true;
  writer.scopeNames = getColumn(SCOPE, 'Name');
  writer.scopeVersions = getColumn(SCOPE, 'Version');
  writer.scopeAttributes = AttributeWriter.for(SCOPE, isVersion5);
  writer.spanCounts = findColumn('rs.ss.', 'SpanCount');
  writer.spans = SpanWriter.for(isVersion5);
  writer.workspace = mark();
}

export function beginTrace(otlpBytes: usize): usize {
  release(writer.workspace);
  return borrow(TRACE_ID_BYTES + otlpBytes);
}

export function addTrace(otlpBytes: usize): i32 {
  const resources = parseRequest(bytesAt(writer.workspace + TRACE_ID_BYTES, otlpBytes));
  removeDuplicates(resources);
  const spans = countSpans(resources);
  if (spans === 0) return 0;
  writer.summary.write(bytesAt(writer.workspace, TRACE_ID_BYTES), resources);
  if (writer.rebatches) rebatch(resources);
  numberSpans(resources, spans);
  writer.writeResources(resources);
  return spans;
}

export function heldBytes(): usize {
  let bytes: usize = 0;
  for (let position = 0; position < columnCount; position++)
    bytes += columnAt(position).length + columnAt(position).values.length;
  return bytes;
}

export function beginColumn(): void {
  release(writer.workspace);
}

function streamOf(position: i32, ofValues: bool): Stream {
  return ofValues ? columnAt(position).values : columnAt(position);
}

export function streamLength(position: i32, ofValues: bool): usize {
  return streamOf(position, ofValues).length;
}

export function takeStream(position: i32, ofValues: bool): usize {
  return streamOf(position, ofValues).take();
}

export function packBooleans(at: usize, count: usize): void {
  for (let done: usize = 0; done < count; done += 8) {
    const mask = count - done >= 8 ? u64.MAX_VALUE : (u64(1) << ((count - done) * 8)) - 1;
    // The product gathers the lowest bit of each byte in its top byte.
    store<u8>(at + done / 8, u8(((load<u64>(at + done) & mask) * 0x0102040810204080) >> 56));
  }
}

export function endRowGroup(): void {
  clearTop();
}

export function earliestStart(): u64 {
  return writer.summary.earliestStart;
}

export function latestEnd(): u64 {
  return writer.summary.latestEnd;
}
