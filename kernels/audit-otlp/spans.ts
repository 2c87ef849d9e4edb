// What a span adds to the digest of its row.

import { nextKey, term } from '../audit/digest';
import { AttributeDigest, Pair, payload } from './attributes';
import { Group } from './groups';
import { allocate, create } from './heap';
import { ascii, keyOf } from './names';
import { begin, content, finish, fixedField, hash, numberField, order, same, size } from './protobuf';
import { Slice, sliceField, sliceOf, step, tag } from './protobuf';

const OF_SPAN = 'rs.ss.Spans.';
const OF_EVENT = 'rs.ss.Spans.Events.';
const OF_LINK = 'rs.ss.Spans.Links.';
const QUARTER_MINUTE_NANOS: u64 = 15_000_000_000;

@unmanaged
export class Span {
  id: Slice = 0;
  parentId: Slice = 0;
  name: Slice = 0;
  start: u64 = 0;
  end: u64 = 0;
  kind: i32 = 0;
  status: i32 = 0;
  /** Of all its values but its place in the tree. */
  sum: u32 = 0;
  scope: Group;
  isRepeat: bool = false;
  /** OpenTracing gives a span its parent so. */
  hasParentLink: bool = false;

  eldest: Span | null = null;
  younger: Span | null = null;
  // Unsigned, since the optimiser widens a signed field by its sign even after a cast to u32.
  children: u32 = 0;
  /** Itself and all below it. Zero if no root reaches it. */
  weight: u32 = 0;
  left: u32 = 0;
  parentLeft: u32 = 0;

  compareTo(other: Span): i32 {
    const byId = order(this.id, other.id);
    return byId ? byId : i32(this.kind > other.kind) - i32(this.kind < other.kind);
  }
}

@unmanaged
class EventDigest {
  attributes: AttributeDigest;
  pair: Pair;
  isTimeAbsolute: bool = false;
  listKey: u64 = 0;
  timeKey: u64 = 0;
  nameKey: u64 = 0;
  droppedKey: u64 = 0;

  static for(version: i32): EventDigest {
    const digest = create<EventDigest>();
    digest.attributes = AttributeDigest.below(OF_EVENT, version);
    digest.attributes.keepsProtobuf = digest.isTimeAbsolute = version === 3;
    digest.pair = create<Pair>();
    digest.listKey = keyOf(OF_SPAN, 'Events');
    digest.timeKey = keyOf(OF_EVENT, version === 3 ? 'TimeUnixNano' : 'TimeSinceStartNano');
    digest.nameKey = keyOf(OF_EVENT, 'Name');
    digest.droppedKey = keyOf(OF_EVENT, 'DroppedAttributesCount');
    return digest;
  }

  /** `fields` are those of a span from its first event on. */
  sumOfAll(fields: Slice, spanStart: u64): u32 {
    let sum: u32 = 0;
    for (let at = begin(fields), key = this.listKey; at < finish(fields);) {
      at = step(at, finish(fields));
      if (tag !== sliceField(11)) continue;
      sum += term(key, this.sumOf(content, this.isTimeAbsolute ? 0 : spanStart));
      key = nextKey(key);
    }
    return sum;
  }

  private sumOf(event: Slice, epoch: u64): u32 {
    let time: u64 = 0;
    let name: Slice = 0;
    let dropped: u32 = 0;
    for (let at = begin(event); at < finish(event);) {
      at = step(at, finish(event));
      if (tag === fixedField(1)) time = content;
      else if (tag === sliceField(2)) name = content;
      else if (tag === sliceField(3)) this.attributes.add(this.pair.decode(content));
      else if (tag === numberField(4)) dropped = u32(content);
    }
    const own = term(this.timeKey, time - epoch) + term(this.nameKey, hash(name)) + term(this.droppedKey, dropped);
    return own + this.attributes.close();
  }
}

@unmanaged
class LinkDigest {
  attributes: AttributeDigest;
  pair: Pair;
  keepsProtobuf: bool = false;
  referenceType: Slice = 0;
  childOf: Slice = 0;
  listKey: u64 = 0;
  traceKey: u64 = 0;
  spanKey: u64 = 0;
  stateKey: u64 = 0;
  droppedKey: u64 = 0;

  static for(version: i32): LinkDigest {
    const digest = create<LinkDigest>();
    digest.attributes = AttributeDigest.below(OF_LINK, version);
    digest.pair = create<Pair>();
    digest.keepsProtobuf = version === 3;
    digest.referenceType = ascii('opentracing.ref_type');
    digest.childOf = ascii('child_of');
    digest.listKey = keyOf(OF_SPAN, 'Links');
    digest.traceKey = keyOf(OF_LINK, 'TraceID');
    digest.spanKey = keyOf(OF_LINK, 'SpanID');
    digest.stateKey = keyOf(OF_LINK, 'TraceState');
    digest.droppedKey = keyOf(OF_LINK, 'DroppedAttributesCount');
    return digest;
  }

  /** `fields` are those of the span from its first link on. */
  sumOfAll(fields: Slice, span: Span, traceId: Slice): u32 {
    let sum: u32 = 0;
    for (let at = begin(fields), key = this.listKey; at < finish(fields);) {
      at = step(at, finish(fields));
      if (tag !== sliceField(13)) continue;
      sum += term(key, this.sumOf(content, span, traceId));
      key = nextKey(key);
    }
    return this.keepsProtobuf ? term(this.listKey, hash(asMessage(fields))) : sum;
  }

  private sumOf(link: Slice, span: Span, traceId: Slice): u32 {
    let toTrace: Slice = 0;
    let toSpan: Slice = 0;
    let state: Slice = 0;
    let dropped: u32 = 0;
    let isToParent = false;
    for (let at = begin(link); at < finish(link);) {
      at = step(at, finish(link));
      if (tag === sliceField(1)) toTrace = content;
      else if (tag === sliceField(2)) toSpan = content;
      else if (tag === sliceField(3)) state = content;
      else if (tag === numberField(5)) dropped = u32(content);
      else if (tag === sliceField(4)) {
        this.attributes.add(this.pair.decode(content));
        if (this.pair.isText(this.referenceType) && same(payload, this.childOf)) isToParent = true;
      }
    }
    if (isToParent && same(toTrace, traceId)) span.hasParentLink = true;
    const target = term(this.traceKey, hash(toTrace)) + term(this.spanKey, hash(toSpan));
    return target + term(this.stateKey, hash(state)) + term(this.droppedKey, dropped) + this.attributes.close();
  }
}

/** The links among a span's fields, as the repeated first field of a message. */
function asMessage(fields: Slice): Slice {
  const start = allocate(size(fields));
  let end = start;
  for (let at = begin(fields); at < finish(fields);) {
    at = step(at, finish(fields));
    if (tag !== sliceField(13)) continue;
    store<u8>(end++, sliceField(1));
    let length = size(content);
    for (; length > 127; length /= 128) store<u8>(end++, 128 + (length % 128));
    store<u8>(end++, length);
    memory.copy(end, begin(content), size(content));
    end += size(content);
  }
  return sliceOf(start, end - start);
}

@unmanaged
export class SpanDigest {
  attributes: AttributeDigest;
  events: EventDigest;
  private links: LinkDigest;
  private pair: Pair;
  private isVersion5: bool = false;
  private idKey: u64 = 0;
  private parentIdKey: u64 = 0;
  private nameKey: u64 = 0;
  private kindKey: u64 = 0;
  private stateKey: u64 = 0;
  private startKey: u64 = 0;
  private durationKey: u64 = 0;
  private statusKey: u64 = 0;
  private messageKey: u64 = 0;
  private droppedAttributesKey: u64 = 0;
  private droppedEventsKey: u64 = 0;
  private droppedLinksKey: u64 = 0;
  private leftKey: u64 = 0;
  private rightKey: u64 = 0;
  private parentLeftKey: u64 = 0;
  private childrenKey: u64 = 0;
  private rounded15Key: u64 = 0;
  private rounded60Key: u64 = 0;
  private rounded300Key: u64 = 0;
  private rounded3600Key: u64 = 0;

  static for(version: i32): SpanDigest {
    const digest = create<SpanDigest>();
    digest.attributes = AttributeDigest.below(OF_SPAN, version);
    digest.events = EventDigest.for(version);
    digest.links = LinkDigest.for(version);
    digest.pair = create<Pair>();
    digest.isVersion5 = version === 5;
    digest.idKey = keyOf(OF_SPAN, 'SpanID');
    digest.parentIdKey = keyOf(OF_SPAN, 'ParentSpanID');
    digest.nameKey = keyOf(OF_SPAN, 'Name');
    digest.kindKey = keyOf(OF_SPAN, 'Kind');
    digest.stateKey = keyOf(OF_SPAN, 'TraceState');
    digest.startKey = keyOf(OF_SPAN, 'StartTimeUnixNano');
    digest.durationKey = keyOf(OF_SPAN, 'DurationNano');
    digest.statusKey = keyOf(OF_SPAN, 'StatusCode');
    digest.messageKey = keyOf(OF_SPAN, 'StatusMessage');
    digest.droppedAttributesKey = keyOf(OF_SPAN, 'DroppedAttributesCount');
    digest.droppedEventsKey = keyOf(OF_SPAN, 'DroppedEventsCount');
    digest.droppedLinksKey = keyOf(OF_SPAN, 'DroppedLinksCount');
    digest.leftKey = keyOf(OF_SPAN, 'NestedSetLeft');
    digest.rightKey = keyOf(OF_SPAN, 'NestedSetRight');
    digest.parentLeftKey = keyOf(OF_SPAN, 'ParentID');
    digest.childrenKey = keyOf(OF_SPAN, 'ChildCount');
    digest.rounded15Key = keyOf(OF_SPAN, 'StartTimeRounded15');
    digest.rounded60Key = keyOf(OF_SPAN, 'StartTimeRounded60');
    digest.rounded300Key = keyOf(OF_SPAN, 'StartTimeRounded300');
    digest.rounded3600Key = keyOf(OF_SPAN, 'StartTimeRounded3600');
    return digest;
  }

  decode(message: Slice, traceId: Slice): Span {
    const span = create<Span>();
    const end = finish(message);
    let state: Slice = 0;
    let statusMessage: Slice = 0;
    let droppedAttributes: u32 = 0;
    let droppedEvents: u32 = 0;
    let droppedLinks: u32 = 0;
    // An event's time counts from the span's start, which may be the last field.
    let firstEvent = end;
    let firstLink = end;
    for (let at = begin(message); at < end;) {
      const field = at;
      at = step(at, end);
      if (tag === sliceField(9)) this.attributes.add(this.pair.decode(content));
      else if (tag === sliceField(2)) span.id = content;
      else if (tag === sliceField(3)) state = content;
      else if (tag === sliceField(4)) span.parentId = content;
      else if (tag === sliceField(5)) span.name = content;
      else if (tag === numberField(6)) span.kind = i32(content);
      else if (tag === fixedField(7)) span.start = content;
      else if (tag === fixedField(8)) span.end = content;
      else if (tag === numberField(10)) droppedAttributes = u32(content);
      else if (tag === sliceField(11)) firstEvent = min(firstEvent, field);
      else if (tag === numberField(12)) droppedEvents = u32(content);
      else if (tag === sliceField(13)) firstLink = min(firstLink, field);
      else if (tag === numberField(14)) droppedLinks = u32(content);
      else if (tag === sliceField(15)) statusMessage = decodeStatus(content, span, statusMessage);
    }
    span.sum = this.attributes.close() + this.sumOfFields(span);
    span.sum += term(this.stateKey, hash(state)) + term(this.messageKey, hash(statusMessage));
    span.sum += term(this.droppedAttributesKey, droppedAttributes);
    span.sum += term(this.droppedEventsKey, droppedEvents) + term(this.droppedLinksKey, droppedLinks);
    span.sum += this.events.sumOfAll(sliceOf(firstEvent, end - firstEvent), span.start);
    span.sum += this.links.sumOfAll(sliceOf(firstLink, end - firstLink), span, traceId);
    return span;
  }

  /** Once the tree is numbered. */
  sumOf(span: Span): u32 {
    const right = span.weight ? span.left + 2 * span.weight - 1 : 0;
    const place = term(this.leftKey, span.left) + term(this.rightKey, right);
    const sum = span.sum + place + term(this.parentLeftKey, span.parentLeft);
    return this.isVersion5 ? sum + term(this.childrenKey, span.children) : sum;
  }

  private sumOfFields(span: Span): u32 {
    let sum = term(this.idKey, hash(span.id)) + term(this.parentIdKey, hash(span.parentId));
    sum += term(this.nameKey, hash(span.name)) + term(this.kindKey, i64(span.kind));
    sum += term(this.startKey, span.start) + term(this.durationKey, span.end - span.start);
    sum += term(this.statusKey, i64(span.status));
    if (!this.isVersion5) return sum;
    const quarters = span.start ? u32((span.start - 1) / QUARTER_MINUTE_NANOS) : 0;
    sum += term(this.rounded15Key, quarters) + term(this.rounded60Key, quarters / 4);
    return sum + term(this.rounded300Key, quarters / 20) + term(this.rounded3600Key, quarters / 240);
  }
}

/** Returns the status's message, or else the one so far. */
function decodeStatus(status: Slice, span: Span, message: Slice): Slice {
  for (let at = begin(status); at < finish(status);) {
    at = step(at, finish(status));
    if (tag === sliceField(2)) message = content;
    if (tag === numberField(3)) span.status = i32(content);
  }
  return message;
}
