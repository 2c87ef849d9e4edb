// The digest of the row that a trace must become.

import { nextKey, term } from '../audit/digest';
import { Arrivals } from './arrange';
import { AttributeDigest } from './attributes';
import { fold, Group } from './groups';
import { create, Items } from './heap';
import { ascii, keyOf } from './names';
import { nest } from './nesting';
import { hash, Slice } from './protobuf';
import { Span, SpanDigest } from './spans';
import { SummaryDigest } from './summary';

const OF_RESOURCE = 'rs.Resource.';
const OF_SCOPE = 'rs.ss.Scope.';

function rebatched(resources: Items<Group>): Items<Group> {
  const folded = fold(resources);
  for (let position = 0; position < folded.length; position++) {
    // The attributes of a resource's only scope keep their order.
    const resource = folded.at(position);
    if (resource.scopes.length > 1) resource.scopes = fold(resource.scopes);
  }
  return folded;
}

function inStoredOrder(resources: Items<Group>): Items<Span> {
  const spans = create<Items<Span>>();
  for (let resource = 0; resource < resources.length; resource++) {
    const scopes = resources.at(resource).scopes;
    for (let scope = 0; scope < scopes.length; scope++) spans.pushAll(scopes.at(scope).spans);
  }
  return spans;
}

@unmanaged
export class RowDigest {
  summary: SummaryDigest;
  spans: SpanDigest;
  resourceAttributes: AttributeDigest;
  private scopeAttributes: AttributeDigest;
  private version: i32 = 0;
  private serviceName: Slice = 0;
  private resourcesKey: u64 = 0;
  private serviceKey: u64 = 0;
  private resourceDroppedKey: u64 = 0;
  private scopesKey: u64 = 0;
  private scopeNameKey: u64 = 0;
  private scopeVersionKey: u64 = 0;
  private scopeDroppedKey: u64 = 0;
  private spansKey: u64 = 0;
  private spanCountKey: u64 = 0;

  static for(version: i32): RowDigest {
    const digest = create<RowDigest>();
    digest.summary = SummaryDigest.for(version);
    digest.spans = SpanDigest.for(version);
    digest.resourceAttributes = AttributeDigest.below(OF_RESOURCE, version);
    digest.scopeAttributes = AttributeDigest.below(OF_SCOPE, version);
    digest.version = version;
    digest.serviceName = ascii('service.name');
    digest.resourcesKey = keyOf('', 'rs');
    digest.serviceKey = keyOf(OF_RESOURCE, 'ServiceName');
    digest.resourceDroppedKey = keyOf(OF_RESOURCE, 'DroppedAttributesCount');
    digest.scopesKey = keyOf('rs.', 'ss');
    digest.scopeNameKey = keyOf(OF_SCOPE, 'Name');
    digest.scopeVersionKey = keyOf(OF_SCOPE, 'Version');
    digest.scopeDroppedKey = keyOf(OF_SCOPE, 'DroppedAttributesCount');
    digest.spansKey = keyOf('rs.ss.', 'Spans');
    digest.spanCountKey = keyOf('rs.ss.', 'SpanCount');
    return digest;
  }

  expect(traceId: Slice): Arrivals {
    const trace = create<Arrivals>();
    trace.traceId = traceId;
    trace.serviceName = this.serviceName;
    trace.digest = this.spans;
    trace.spans = create<Items<Span>>();
    return trace;
  }

  /** The trace has at least one span. Afterwards its repeated ones are gone. */
  sumOf(trace: Arrivals): u32 {
    const byId = trace.dropRepeats();
    let resources = trace.group();
    let sum = this.summary.sumOf(trace.traceId, trace.spans);
    if (this.version > 3) {
      sum += this.summary.sumOfServices(resources);
      resources = rebatched(resources);
    }
    nest(inStoredOrder(resources), byId);
    for (let position = 0, key = this.resourcesKey; position < resources.length; position++, key = nextKey(key)) {
      sum += term(key, this.sumOfResource(resources.at(position)));
    }
    return sum;
  }

  private sumOfResource(resource: Group): u32 {
    for (let position = 0; position < resource.pairs.length; position++) {
      const pair = resource.pairs.at(position);
      if (!pair.isText(this.serviceName)) this.resourceAttributes.add(pair);
    }
    let sum = this.resourceAttributes.close() + term(this.serviceKey, hash(resource.name));
    if (this.version > 3) sum += term(this.resourceDroppedKey, resource.dropped);
    for (let position = 0, key = this.scopesKey; position < resource.scopes.length; position++, key = nextKey(key)) {
      sum += term(key, this.sumOfScope(resource.scopes.at(position)));
    }
    return sum;
  }

  private sumOfScope(scope: Group): u32 {
    let sum = term(this.scopeNameKey, hash(scope.name)) + term(this.scopeVersionKey, hash(scope.version));
    if (this.version > 3) {
      for (let position = 0; position < scope.pairs.length; position++) {
        this.scopeAttributes.add(scope.pairs.at(position));
      }
      sum += this.scopeAttributes.close() + term(this.scopeDroppedKey, scope.dropped);
    }
    if (this.version > 4) sum += term(this.spanCountKey, u32(scope.spans.length));
    for (let position = 0, key = this.spansKey; position < scope.spans.length; position++, key = nextKey(key)) {
      sum += term(key, this.spans.sumOf(scope.spans.at(position)));
    }
    return sum;
  }
}
