import { writeVarint } from '../bytes';
import { AttributeWriter } from './attribute-writer';
import { Column, ColumnRange, columnsBelow, findColumn, getColumn } from './columns';
import { Attributes, parseAttributes, Span, valueOf } from './otlp';
import { borrow, make, mark, release } from './space';
import { BYTES, Bytes, bytesAt, endOf, Field, FIXED64, lengthOf, startOf, tag } from './wire';

const SPAN = 'rs.ss.Spans.';
const EVENT = 'rs.ss.Spans.Events.';
const LINK = 'rs.ss.Spans.Links.';
export const SPAN_DEPTH: u32 = 3;
/** The repetition level of a span's events, and of its links. */
const SPAN_LIST: u32 = 4;
export const LINK_FIELD: u32 = (13 << 3) | BYTES;
const EVENT_FIELD: u32 = (11 << 3) | BYTES;

export function attributesIn(message: Bytes, field: u32): Attributes {
  return parseAttributes(message, field, make<Attributes>());
}

@unmanaged
class EventWriter {
  all: ColumnRange;
  /** vParquet3 has these, and the others the time since the span's start. */
  absoluteTimes: Column | null = null;
  relativeTimes: Column;
  names: Column;
  attributes: AttributeWriter;

  static for(isVersion5: bool): EventWriter {
    const writer = make<EventWriter>();
    writer.all = columnsBelow(EVENT, '');
    writer.absoluteTimes = findColumn(EVENT, 'TimeUnixNano');
    writer.relativeTimes = getColumn(EVENT, 'TimeSinceStartNano');
    writer.names = getColumn(EVENT, 'Name');
    writer.attributes = AttributeWriter.for(EVENT, isVersion5);
    return writer;
  }

  write(span: Span, repetition: u32): void {
    if (!span.hasEvents) return this.all.addEmptyList(repetition, SPAN_DEPTH);
    for (let at = startOf(span.message); at < endOf(span.message);) {
      at = Field.read(at, span.message);
      if (Field.tag !== EVENT_FIELD) continue;
      const event = Field.value;
      const timeField = valueOf(event, tag(1, FIXED64));
      const time: u64 = timeField ? load<u64>(startOf(timeField)) : 0;
      const absoluteTimes = this.absoluteTimes;
      if (absoluteTimes) absoluteTimes.add<u64>(repetition, time);
      else this.relativeTimes.add<u64>(repetition, time - span.start);
      this.names.addBytes(repetition, valueOf(event, tag(2, BYTES)));
      this.attributes.write(attributesIn(event, 3), repetition);
      repetition = SPAN_LIST;
    }
  }
}

/** vParquet3 keeps all of a span's links in one protobuf message, which is no longer than the span's. */
function encodeLinks(span: Span): Bytes {
  if (!span.hasLinks) return 0;
  const start = borrow(lengthOf(span.message));
  let end = start;
  for (let at = startOf(span.message); at < endOf(span.message);) {
    at = Field.read(at, span.message);
    if (Field.tag !== LINK_FIELD) continue;
    end = writeVarint(writeVarint(end, tag(1, BYTES)), lengthOf(Field.value));
    memory.copy(end, startOf(Field.value), lengthOf(Field.value));
    end += lengthOf(Field.value);
  }
  return bytesAt(start, end - start);
}

@unmanaged
class LinkWriter {
  encoded: Column | null = null;
  all: ColumnRange;
  traceIds: Column;
  spanIds: Column;
  traceStates: Column;
  attributes: AttributeWriter;

  static for(isVersion5: bool): LinkWriter {
    const writer = make<LinkWriter>();
    writer.encoded = findColumn(SPAN, 'Links');
    writer.all = columnsBelow(LINK, '');
    writer.traceIds = getColumn(LINK, 'TraceID');
    writer.spanIds = getColumn(LINK, 'SpanID');
    writer.traceStates = getColumn(LINK, 'TraceState');
    writer.attributes = AttributeWriter.for(LINK, isVersion5);
    return writer;
  }

  write(span: Span, repetition: u32): void {
    const encoded = this.encoded;
    if (encoded) return encoded.addBytes(repetition, encodeLinks(span));
    if (!span.hasLinks) return this.all.addEmptyList(repetition, SPAN_DEPTH);
    for (let at = startOf(span.message); at < endOf(span.message);) {
      at = Field.read(at, span.message);
      if (Field.tag !== LINK_FIELD) continue;
      const link = Field.value;
      this.traceIds.addBytes(repetition, valueOf(link, tag(1, BYTES)));
      this.spanIds.addBytes(repetition, valueOf(link, tag(2, BYTES)));
      this.traceStates.addBytes(repetition, valueOf(link, tag(3, BYTES)));
      this.attributes.write(attributesIn(link, 4), repetition);
      repetition = SPAN_LIST;
    }
  }
}

@unmanaged
export class SpanWriter {
  isVersion5: bool = false;
  ids: Column;
  parentIds: Column;
  names: Column;
  kinds: Column;
  traceStates: Column;
  statusCodes: Column;
  statusMessages: Column;
  droppedEvents: Column;
  droppedLinks: Column;
  parentLefts: Column;
  lefts: Column;
  rights: Column;
  starts: Column;
  durations: Column;
  /** Only vParquet5 has these five. */
  childCounts: Column;
  quarterMinutes: Column;
  minutes: Column;
  fiveMinutes: Column;
  hours: Column;
  attributes: AttributeWriter;
  events: EventWriter;
  links: LinkWriter;

  static for(isVersion5: bool): SpanWriter {
    const writer = make<SpanWriter>();
    writer.isVersion5 = isVersion5;
    writer.ids = getColumn(SPAN, 'SpanID');
    writer.parentIds = getColumn(SPAN, 'ParentSpanID');
    writer.names = getColumn(SPAN, 'Name');
    writer.kinds = getColumn(SPAN, 'Kind');
    writer.traceStates = getColumn(SPAN, 'TraceState');
    writer.statusCodes = getColumn(SPAN, 'StatusCode');
    writer.statusMessages = getColumn(SPAN, 'StatusMessage');
    writer.droppedEvents = getColumn(SPAN, 'DroppedEventsCount');
    writer.droppedLinks = getColumn(SPAN, 'DroppedLinksCount');
    writer.parentLefts = getColumn(SPAN, 'ParentID');
    writer.lefts = getColumn(SPAN, 'NestedSetLeft');
    writer.rights = getColumn(SPAN, 'NestedSetRight');
    writer.starts = getColumn(SPAN, 'StartTimeUnixNano');
    writer.durations = getColumn(SPAN, 'DurationNano');
    writer.childCounts = getColumn(SPAN, 'ChildCount');
    writer.quarterMinutes = getColumn(SPAN, 'StartTimeRounded15');
    writer.minutes = getColumn(SPAN, 'StartTimeRounded60');
    writer.fiveMinutes = getColumn(SPAN, 'StartTimeRounded300');
    writer.hours = getColumn(SPAN, 'StartTimeRounded3600');
    writer.attributes = AttributeWriter.for(SPAN, isVersion5);
    writer.events = EventWriter.for(isVersion5);
    writer.links = LinkWriter.for(isVersion5);
    return writer;
  }

  write(span: Span, repetition: u32): void {
    const before = mark();
    this.ids.addBytes(repetition, span.id);
    this.parentIds.addBytes(repetition, span.parentId);
    this.names.addBytes(repetition, span.name);
    this.traceStates.addBytes(repetition, span.traceState);
    this.statusMessages.addBytes(repetition, span.statusMessage);
    this.kinds.add<i64>(repetition, span.kind);
    this.statusCodes.add<i64>(repetition, span.statusCode);
    this.droppedEvents.add<i32>(repetition, span.droppedEvents);
    this.droppedLinks.add<i32>(repetition, span.droppedLinks);
    this.parentLefts.add<i32>(repetition, span.node.parentLeft);
    this.lefts.add<i32>(repetition, span.node.left);
    this.rights.add<i32>(repetition, span.node.right);
    this.starts.add<u64>(repetition, span.start);
    this.durations.add<u64>(repetition, span.end - span.start);
    if (this.isVersion5) this.writeVersion5(span, repetition);
    this.attributes.write(attributesIn(span.message, 9), repetition);
    this.events.write(span, repetition);
    this.links.write(span, repetition);
    release(before);
  }

  private writeVersion5(span: Span, repetition: u32): void {
    this.childCounts.add<i32>(repetition, span.node.childCount);
    // Intervals are closed on the right, so a start that falls on a boundary belongs to the one before.
    const second: u64 = span.start === 0 ? 0 : (span.start - 1) / 1_000_000_000;
    this.quarterMinutes.add<u32>(repetition, u32(second / 15));
    this.minutes.add<u32>(repetition, u32(second / 60));
    this.fiveMinutes.add<u32>(repetition, u32(second / 300));
    this.hours.add<u32>(repetition, u32(second / 3600));
  }
}
