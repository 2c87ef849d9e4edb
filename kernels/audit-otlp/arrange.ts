// From the pieces of a trace to its resources, scopes and spans.

import { Pair, payload } from './attributes';
import { Group } from './groups';
import { create, Items } from './heap';
import { begin, content, finish, numberField, Slice, sliceField, step, tag } from './protobuf';
import { Span, SpanDigest } from './spans';

/** The spans of one trace as they arrive. */
@unmanaged
export class Arrivals {
  traceId: Slice = 0;
  serviceName: Slice = 0;
  digest: SpanDigest;
  spans: Items<Span>;

  addRequest(request: Slice): void {
    for (let at = begin(request); at < finish(request);) {
      at = step(at, finish(request));
      if (tag === sliceField(1)) this.addResourceSpans(content);
    }
  }

  /** Drops each span whose id and kind an earlier one has. Returns the others, sorted by id. */
  dropRepeats(): Items<Span> {
    const byId = this.spans.sorted();
    for (let position = 1; position < byId.length; position++) {
      byId.at(position).isRepeat = byId.at(position - 1).compareTo(byId.at(position)) === 0;
    }
    keepOriginals(this.spans);
    keepOriginals(byId);
    return byId;
  }

  /** The resources that have spans, each with those of its scopes that do. */
  group(): Items<Group> {
    const resources = create<Items<Group>>();
    for (let position = 0; position < this.spans.length; position++) {
      const scope = this.spans.at(position).scope;
      if (!scope.resource.scopes.length) resources.push(scope.resource);
      if (!scope.spans.length) scope.resource.scopes.push(scope);
      scope.spans.push(this.spans.at(position));
    }
    return resources;
  }

  private addResourceSpans(message: Slice): void {
    const resource = Group.empty();
    for (let at = begin(message); at < finish(message);) {
      at = step(at, finish(message));
      if (tag === sliceField(1)) this.decodeResource(content, resource);
      else if (tag === sliceField(2)) this.addScopeSpans(content, resource);
    }
  }

  private decodeResource(message: Slice, resource: Group): void {
    for (let at = begin(message); at < finish(message);) {
      at = step(at, finish(message));
      if (tag === numberField(2)) resource.dropped = u32(content);
      if (tag !== sliceField(1)) continue;
      const pair = create<Pair>().decode(content);
      resource.pairs.push(pair);
      if (pair.isText(this.serviceName)) resource.name = payload;
    }
  }

  private addScopeSpans(message: Slice, resource: Group): void {
    const scope = Group.empty();
    scope.resource = resource;
    for (let at = begin(message); at < finish(message);) {
      at = step(at, finish(message));
      if (tag === sliceField(1)) {
        decodeScope(content, scope);
      } else if (tag === sliceField(2)) {
        const span = this.digest.decode(content, this.traceId);
        span.scope = scope;
        this.spans.push(span);
      }
    }
  }
}

function decodeScope(message: Slice, scope: Group): void {
  for (let at = begin(message); at < finish(message);) {
    at = step(at, finish(message));
    if (tag === sliceField(1)) scope.name = content;
    else if (tag === sliceField(2)) scope.version = content;
    else if (tag === sliceField(3)) scope.pairs.push(create<Pair>().decode(content));
    else if (tag === numberField(4)) scope.dropped = u32(content);
  }
}

function keepOriginals(spans: Items<Span>): void {
  let kept = 0;
  for (let position = 0; position < spans.length; position++) {
    if (!spans.at(position).isRepeat) spans.put(kept++, spans.at(position));
  }
  spans.length = kept;
}
