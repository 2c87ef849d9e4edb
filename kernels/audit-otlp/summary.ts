// What the columns of the trace itself add to the digest of its row.

import { nextKey, term } from '../audit/digest';
import { Group } from './groups';
import { allocate, create, Items } from './heap';
import { keyOf } from './names';
import { begin, hash, order, same, size, Slice, sliceOf } from './protobuf';
import { Span } from './spans';

const ERROR_CODE = 2;

@unmanaged
class Service {
  name: Slice = 0;
  spans: u32 = 0;
  errors: u32 = 0;

  static of(resource: Group): Service {
    const service = create<Service>();
    service.name = resource.name;
    for (let scope = 0; scope < resource.scopes.length; scope++) {
      const spans = resource.scopes.at(scope).spans;
      service.spans += spans.length;
      for (let span = 0; span < spans.length; span++) service.errors += u32(spans.at(span).status === ERROR_CODE);
    }
    return service;
  }

  compareTo(other: Service): i32 {
    return order(this.name, other.name);
  }
}

function digitOf(value: u32): u32 {
  return value + (value < 10 ? 48 : 87);
}

/** Lower-case hex, less its leading zeros. */
function textOf(id: Slice): Slice {
  let start = allocate(2 * size(id));
  const end = start + 2 * size(id);
  for (let byte: u32 = 0; byte < size(id); byte++) {
    const value = u32(load<u8>(begin(id) + byte));
    store<u16>(start + 2 * byte, digitOf(value / 16) | (digitOf(value % 16) << 8));
  }
  while (start < end && load<u8>(start) === digitOf(0)) start++;
  return sliceOf(start, end - start);
}

@unmanaged
export class SummaryDigest {
  /** Of the whole block. A start of zero is none. */
  firstStart: u64 = 0;
  lastEnd: u64 = 0;
  private idKey: u64 = 0;
  private textKey: u64 = 0;
  private startKey: u64 = 0;
  private endKey: u64 = 0;
  private durationKey: u64 = 0;
  private rootServiceKey: u64 = 0;
  private rootNameKey: u64 = 0;
  private servicesKey: u64 = 0;
  private serviceKey: u64 = 0;
  private spansKey: u64 = 0;
  private errorsKey: u64 = 0;

  static for(version: i32): SummaryDigest {
    const digest = create<SummaryDigest>();
    digest.idKey = keyOf('', 'TraceID');
    digest.textKey = keyOf('', 'TraceIDText');
    digest.startKey = keyOf('', 'StartTimeUnixNano');
    digest.endKey = keyOf('', 'EndTimeUnixNano');
    digest.durationKey = keyOf('', 'DurationNano');
    digest.rootServiceKey = keyOf('', 'RootServiceName');
    digest.rootNameKey = keyOf('', 'RootSpanName');
    digest.servicesKey = keyOf('', 'ServiceStats');
    digest.serviceKey = keyOf('ServiceStats.', version === 4 ? 'key' : 'ServiceName');
    digest.spansKey = keyOf('ServiceStats.', 'SpanCount');
    digest.errorsKey = keyOf('ServiceStats.', 'ErrorCount');
    return digest;
  }

  /** `spans` are in the order of their arrival. The last root counts, and a start of zero hides those before it. */
  sumOf(traceId: Slice, spans: Items<Span>): u32 {
    let start: u64 = 0;
    let end: u64 = 0;
    let root: Span | null = null;
    for (let position = 0; position < spans.length; position++) {
      const span = spans.at(position);
      start = start ? min(start, span.start) : span.start;
      end = max(end, span.end);
      if (span.start) this.firstStart = this.firstStart ? min(this.firstStart, span.start) : span.start;
      if (!size(span.parentId) && !span.hasParentLink) root = span;
    }
    this.lastEnd = max(this.lastEnd, end);
    let sum = term(this.idKey, hash(traceId)) + term(this.textKey, hash(textOf(traceId)));
    sum += term(this.startKey, start) + term(this.endKey, end) + term(this.durationKey, end - start);
    sum += term(this.rootServiceKey, hash(root ? root.scope.resource.name : 0));
    return sum + term(this.rootNameKey, hash(root ? root.name : 0));
  }

  sumOfServices(resources: Items<Group>): u32 {
    const unsorted = create<Items<Service>>();
    for (let position = 0; position < resources.length; position++) unsorted.push(Service.of(resources.at(position)));
    const services = unsorted.sorted();
    let sum: u32 = 0;
    for (let position = 0, key = this.servicesKey; position < services.length; key = nextKey(key)) {
      const name = services.at(position).name;
      let spans: u32 = 0;
      let errors: u32 = 0;
      for (; position < services.length && same(services.at(position).name, name); position++) {
        spans += services.at(position).spans;
        errors += services.at(position).errors;
      }
      sum += term(key, term(this.serviceKey, hash(name)) + term(this.spansKey, spans) + term(this.errorsKey, errors));
    }
    return sum;
  }
}
