import protobuf from 'protobufjs/minimal.js';

/** A bigint is an integer, a number a double, and a plain object a key-value list. */
export type Value = string | bigint | number | boolean | Uint8Array | Value[] | { [key: string]: Value };
export type Attributes = Record<string, Value>;

export interface TestScope {
  name: string;
  version?: string;
  attributes?: Attributes;
}

/** A span with its resource and scope. Neighbours that share the same objects are sent in one batch. */
export interface TestSpan {
  resource: Attributes;
  scope: TestScope;
  id: Uint8Array;
  parent?: Uint8Array;
  name: string;
  kind: number;
  start: bigint;
  end: bigint;
  attributes?: Attributes;
  events?: { time: bigint; name: string; attributes?: Attributes }[];
  links?: { traceId: Uint8Array; spanId: Uint8Array; attributes?: Attributes }[];
  error?: string;
}

export interface TestTrace {
  id: Uint8Array;
  spans: TestSpan[];
}

type Writer = protobuf.Writer;

const delimited = (writer: Writer, field: number) => writer.uint32((field << 3) | 2);
const longOf = (value: bigint) => ({
  low: Number(value & 0xffffffffn),
  high: Number((value >> 32n) & 0xffffffffn),
  unsigned: true,
});

function message(writer: Writer, field: number, write: () => void) {
  delimited(writer, field).fork();
  write();
  writer.ldelim();
}

function writeValue(writer: Writer, value: Value) {
  if (typeof value === 'string') delimited(writer, 1).string(value);
  else if (typeof value === 'boolean') writer.uint32(2 << 3).bool(value);
  else if (typeof value === 'bigint') writer.uint32(3 << 3).int64(longOf(value));
  else if (typeof value === 'number') writer.uint32((4 << 3) | 1).double(value);
  else if (value instanceof Uint8Array) delimited(writer, 7).bytes(value);
  else if (Array.isArray(value))
    message(writer, 5, () => value.forEach((each) => message(writer, 1, () => writeValue(writer, each))));
  else message(writer, 6, () => writeAttributes(writer, 1, value));
}

function writeAttributes(writer: Writer, field: number, attributes: Attributes = {}) {
  for (const key in attributes) {
    message(writer, field, () => {
      delimited(writer, 1).string(key);
      message(writer, 2, () => writeValue(writer, attributes[key]));
    });
  }
}

function writeSpan(writer: Writer, traceId: Uint8Array, span: TestSpan) {
  delimited(writer, 1).bytes(traceId);
  delimited(writer, 2).bytes(span.id);
  if (span.parent) delimited(writer, 4).bytes(span.parent);
  delimited(writer, 5).string(span.name);
  writer.uint32(6 << 3).int32(span.kind);
  writer.uint32((7 << 3) | 1).fixed64(longOf(span.start));
  writer.uint32((8 << 3) | 1).fixed64(longOf(span.end));
  writeAttributes(writer, 9, span.attributes);
  for (const event of span.events ?? []) {
    message(writer, 11, () => {
      writer.uint32((1 << 3) | 1).fixed64(longOf(event.time));
      delimited(writer, 2).string(event.name);
      writeAttributes(writer, 3, event.attributes);
    });
  }
  for (const link of span.links ?? []) {
    message(writer, 13, () => {
      delimited(writer, 1).bytes(link.traceId);
      delimited(writer, 2).bytes(link.spanId);
      writeAttributes(writer, 4, link.attributes);
    });
  }
  const { error } = span;
  if (error !== undefined)
    message(writer, 15, () =>
      delimited(writer, 2)
        .string(error)
        .uint32(3 << 3)
        .int32(2),
    );
}

function runsOf(spans: TestSpan[], part: 'resource' | 'scope') {
  const runs: TestSpan[][] = [];
  for (const span of spans) {
    if (runs.at(-1)?.[0][part] === span[part]) runs.at(-1)!.push(span);
    else runs.push([span]);
  }
  return runs;
}

/** An OTLP export request. */
export function otlpOf({ id, spans }: TestTrace) {
  const writer = protobuf.Writer.create();
  for (const ofResource of runsOf(spans, 'resource')) {
    message(writer, 1, () => {
      message(writer, 1, () => writeAttributes(writer, 1, ofResource[0].resource));
      for (const ofScope of runsOf(ofResource, 'scope')) {
        const { name, version = '', attributes } = ofScope[0].scope;
        message(writer, 2, () => {
          message(writer, 1, () => {
            delimited(delimited(writer, 1).string(name), 2).string(version);
            writeAttributes(writer, 3, attributes);
          });
          for (const span of ofScope) message(writer, 2, () => writeSpan(writer, id, span));
        });
      }
    });
  }
  return writer.finish();
}
