// Tempo's three Parquet schemas. Its reader binds columns by position, so the leaves and their order are exact.

import { type Annotation, Codec, Encoding, type Field, PhysicalType, Repetition } from '../../parquet/format.js';
import { type SchemaKey, type SlotScope, slotsOf } from './slots.js';

/** A schema node. A leaf also says how Tempo encodes and compresses it. */
export interface TraceField extends Field {
  children?: TraceField[];
  encoding?: Encoding;
  codec?: Codec;
  /** One of the two inner nodes of a three-level list, which column names leave out. */
  isScaffolding?: boolean;
}

const { PLAIN, RLE_DICTIONARY: DICT, DELTA_BINARY_PACKED: DELTA, DELTA_LENGTH_BYTE_ARRAY: LENGTHS } = Encoding;
const { UNCOMPRESSED: NONE, SNAPPY, ZSTD } = Codec;

function leafOf(type: PhysicalType, annotation?: Annotation) {
  return (name: string, encoding: Encoding, codec: Codec = SNAPPY): TraceField => {
    return { name, repetition: Repetition.REQUIRED, type, annotation, encoding, codec };
  };
}

const str = leafOf(PhysicalType.BYTE_ARRAY, 'string');
const bin = leafOf(PhysicalType.BYTE_ARRAY);
const i32 = leafOf(PhysicalType.INT32, 'signed');
const i64 = leafOf(PhysicalType.INT64, 'signed');
const u32 = leafOf(PhysicalType.INT32, 'unsigned');
const u64 = leafOf(PhysicalType.INT64, 'unsigned');
const double = leafOf(PhysicalType.DOUBLE);
const boolean = leafOf(PhysicalType.BOOLEAN);

const optional = (field: TraceField): TraceField => ({ ...field, repetition: Repetition.OPTIONAL });
const repeated = (field: TraceField): TraceField => ({ ...field, repetition: Repetition.REPEATED });

/** `false` stands for a field that this version lacks. */
function group(name: string, children: (TraceField | false)[], annotation?: Annotation): TraceField {
  return { name, repetition: Repetition.REQUIRED, annotation, children: children.filter((child) => child !== false) };
}

const WELL_KNOWN_RESOURCE_COLUMNS = ['Cluster', 'Namespace', 'Pod', 'Container'].concat(
  ['Cluster', 'Namespace', 'Pod', 'Container'].map((name) => `K8s${name}Name`),
);
const ROUNDED_START_SECONDS = [15, 60, 300, 3600];

export function slotName(type: 'String' | 'Int', index: number): string {
  return type + String(index + 1).padStart(2, '0');
}

class SchemaBuilder {
  private readonly v3: boolean;
  private readonly v5: boolean;

  constructor(private readonly key: SchemaKey) {
    this.v3 = key.format === 'vParquet3';
    this.v5 = key.format === 'vParquet5';
  }

  trace(): TraceField {
    return group('Trace', [
      bin('TraceID', LENGTHS, NONE),
      str('TraceIDText', LENGTHS),
      ...['StartTimeUnixNano', 'EndTimeUnixNano', 'DurationNano'].map((name) => u64(name, DELTA, NONE)),
      str('RootServiceName', DICT, NONE),
      str('RootSpanName', DICT, NONE),
      !this.v3 && this.serviceStats(),
      this.list(group('rs', [this.resource(), this.list(this.scopeSpans())])),
    ]);
  }

  private list(element: TraceField): TraceField {
    if (this.v5) return repeated(element);
    const inner = repeated(group('list', [{ ...element, name: 'element', isScaffolding: true }]));
    return group(element.name, [{ ...inner, isScaffolding: true }], 'list');
  }

  private serviceStats(): TraceField {
    const counts = [u32('SpanCount', DELTA, NONE), u32('ErrorCount', DELTA, NONE)];
    if (this.v5) return repeated(group('ServiceStats', [str('ServiceName', DICT), ...counts]));
    const entry = group('key_value', [str('key', LENGTHS, NONE), { ...group('value', counts), isScaffolding: true }]);
    return group('ServiceStats', [{ ...repeated(entry), isScaffolding: true }], 'map');
  }

  private attributes(): TraceField {
    const values = [
      str('Value', DICT),
      i64('ValueInt', PLAIN),
      double('ValueDouble', PLAIN),
      boolean('ValueBool', PLAIN),
    ];
    const members = this.v3
      ? [...values, str('ValueKVList', LENGTHS), str('ValueArray', LENGTHS)].map(optional)
      : [
          boolean('IsArray', PLAIN),
          ...values.map((value) => this.list(value)),
          optional(str('ValueUnsupported', LENGTHS)),
        ];
    return this.list(group('Attrs', [str('Key', DICT), ...members]));
  }

  private slots(scope: SlotScope): TraceField | false {
    if (!this.v5) {
      const strings = Array.from({ length: 10 }, (_, index) => optional(str(slotName('String', index), DICT)));
      return scope !== 'event' && group('DedicatedAttributes', strings);
    }
    const { strings, integers } = slotsOf(this.key, scope);
    const leaves = [
      ...strings.map(({ o: options }, index) => {
        const name = slotName('String', index);
        return options?.includes('blob') ? str(name, LENGTHS, ZSTD) : str(name, DICT);
      }),
      ...integers.map((_, index) => i64(slotName('Int', index), PLAIN)),
    ];
    return leaves.length > 0 && group('DedicatedAttributes', leaves.map(repeated));
  }

  private resource(): TraceField {
    return group('Resource', [
      this.v5 && str('ServiceName', DICT),
      this.attributes(),
      !this.v3 && i32('DroppedAttributesCount', DELTA),
      !this.v5 && str('ServiceName', DICT),
      ...WELL_KNOWN_RESOURCE_COLUMNS.map((name) => !this.v5 && optional(str(name, DICT))),
      this.slots('resource'),
    ]);
  }

  private scopeSpans(): TraceField {
    const scope = group('Scope', [
      str('Name', DICT),
      str('Version', DICT),
      !this.v3 && this.attributes(),
      !this.v3 && i32('DroppedAttributesCount', DELTA),
    ]);
    return group('ss', [scope, this.list(this.span()), this.v5 && i32('SpanCount', DELTA, NONE)]);
  }

  private span(): TraceField {
    return group('Spans', [
      bin('SpanID', LENGTHS, NONE),
      bin('ParentSpanID', LENGTHS, NONE),
      ...['ParentID', 'NestedSetLeft', 'NestedSetRight'].map((name) => i32(name, DELTA, NONE)),
      this.v5 && i32('ChildCount', DELTA, NONE),
      str('Name', DICT),
      i64('Kind', DELTA, NONE),
      str('TraceState', LENGTHS),
      u64('StartTimeUnixNano', DELTA, NONE),
      u64('DurationNano', DELTA, NONE),
      i64('StatusCode', DELTA, NONE),
      str('StatusMessage', LENGTHS),
      this.attributes(),
      i32('DroppedAttributesCount', this.v3 ? PLAIN : DELTA),
      this.list(this.event()),
      i32('DroppedEventsCount', PLAIN),
      this.v3 ? bin('Links', LENGTHS) : this.list(this.link()),
      i32('DroppedLinksCount', PLAIN),
      !this.v5 && optional(str('HttpMethod', DICT)),
      !this.v5 && optional(str('HttpUrl', DICT)),
      !this.v5 && optional(i64('HttpStatusCode', PLAIN)),
      this.slots('span'),
      ...ROUNDED_START_SECONDS.map((seconds) => this.v5 && u32(`StartTimeRounded${seconds}`, DELTA, NONE)),
    ]);
  }

  private event(): TraceField {
    return group('Events', [
      u64(this.v3 ? 'TimeUnixNano' : 'TimeSinceStartNano', DELTA, NONE),
      str('Name', this.v3 ? LENGTHS : DICT),
      this.v3 ? this.list(group('Attrs', [str('Key', DICT), bin('Value', LENGTHS)])) : this.attributes(),
      i32('DroppedAttributesCount', DELTA),
      this.slots('event'),
    ]);
  }

  private link(): TraceField {
    return group('Links', [
      bin('TraceID', LENGTHS, NONE),
      bin('SpanID', LENGTHS, NONE),
      str('TraceState', LENGTHS),
      this.attributes(),
      i32('DroppedAttributesCount', DELTA),
    ]);
  }
}

export function traceSchema(key: SchemaKey): TraceField {
  return new SchemaBuilder(key).trace();
}
