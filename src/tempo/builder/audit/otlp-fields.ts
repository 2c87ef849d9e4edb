// What the audit decodes in JavaScript, because it is rare: values that are stored as JSON, and rejected records.

/** OTLP nests no deeper than this in a record that can be built. */
const DEEPEST_VALUE = 100;
const FIXED_WIDTHS: Record<number, number | undefined> = { 1: 8, 5: 4 };

export class DamagedProtobufError extends Error {
  override readonly name = 'DamagedProtobufError';
  constructor() {
    super('a record that the builder took for sound is damaged');
  }
}

interface Field {
  /** Its number and wire type, such as `2:2`. */
  is: string;
  number: bigint;
  bytes: Buffer;
}

function fieldsOf(message: Buffer): Field[] {
  let at = 0;
  const readNumber = (): bigint => {
    let number = 0n;
    for (let shift = 0n; shift < 70n && at < message.length; shift += 7n) {
      number |= BigInt(message[at] & 127) << shift;
      if (message[at++] < 128) return BigInt.asUintN(64, number);
    }
    throw new DamagedProtobufError();
  };
  const fields: Field[] = [];
  while (at < message.length) {
    const tag = Number(BigInt.asUintN(32, readNumber()));
    const [field, wireType] = [Math.floor(tag / 8), tag % 8];
    const number = wireType === 0 || wireType === 2 ? readNumber() : 0n;
    const length = wireType === 0 ? 0 : wireType === 2 ? Number(number) : FIXED_WIDTHS[wireType];
    if (field === 0 || length === undefined || at + length > message.length) throw new DamagedProtobufError();
    fields.push({ is: `${field}:${wireType}`, number, bytes: message.subarray(at, (at += length)) });
  }
  return fields;
}

function named(fields: Field[], is: string): Buffer[] {
  return fields.filter((field) => field.is === is).map(({ bytes }) => bytes);
}

/** Go escapes these characters too. */
function textJson(bytes: Buffer): string {
  const escaped = (match: string): string => '\\u' + (0x10000 + match.codePointAt(0)!).toString(16).slice(1);
  return JSON.stringify(bytes.toString()).replaceAll(/&|<|>|\ufffd|\u2028|\u2029/g, escaped);
}

function realJson(bytes: Buffer): string {
  const real = bytes.readDoubleLE();
  if (real === 0) return 1 / real < 0 ? '-0' : '0';
  return JSON.stringify(isFinite(real) ? real : real.toString());
}

function membersJson(list: Buffer, memberJson: (member: Buffer) => string): string {
  const members = named(fieldsOf(list), '1:2').map(memberJson);
  return members.length === 0 ? '{}' : `{"values":[${members.join()}]}`;
}

function entryJson(entry: Buffer): string {
  const fields = fieldsOf(entry);
  const [key, value] = [named(fields, '1:2').pop(), named(fields, '2:2').pop()];
  const parts = key?.length ? [`"key":${textJson(key)}`] : [];
  if (value) parts.push(`"value":${anyValueJson(value)}`);
  return `{${parts.join()}}`;
}

const VALUE_JSON: Record<string, (field: Field) => string> = {
  '1:2': ({ bytes }) => `"stringValue":${textJson(bytes)}`,
  '2:0': ({ number }) => `"boolValue":${number !== 0n}`,
  '3:0': ({ number }) => `"intValue":"${BigInt.asIntN(64, number)}"`,
  '4:1': ({ bytes }) => `"doubleValue":${realJson(bytes)}`,
  '5:2': ({ bytes }) => `"arrayValue":${membersJson(bytes, anyValueJson)}`,
  '6:2': ({ bytes }) => `"kvlistValue":${membersJson(bytes, entryJson)}`,
  '7:2': ({ bytes }) => `"bytesValue":"${bytes.toString('base64')}"`,
};

export function anyValueJson(value: Buffer): string {
  const last = fieldsOf(value).findLast(({ is }) => is in VALUE_JSON);
  return `{${last ? VALUE_JSON[last.is](last) : ''}}`;
}

/** The fields of each message that are messages themselves. */
const INNER_MESSAGES: Record<string, Record<string, string | undefined>> = {
  record: { '2:2': 'request' },
  request: { '1:2': 'resourceSpans' },
  resourceSpans: { '1:2': 'resource', '2:2': 'scopeSpans' },
  resource: { '1:2': 'keyValue' },
  scopeSpans: { '1:2': 'scope', '2:2': 'span' },
  scope: { '3:2': 'keyValue' },
  span: { '9:2': 'keyValue', '11:2': 'event', '13:2': 'link', '15:2': 'status' },
  event: { '3:2': 'keyValue' },
  link: { '4:2': 'keyValue' },
  status: {},
  keyValue: { '2:2': 'value' },
  value: { '5:2': 'array', '6:2': 'map' },
  array: { '1:2': 'value' },
  map: { '1:2': 'keyValue' },
};

function isSound(message: Buffer, kind: string, depth: number): boolean {
  const isList = kind === 'array' || kind === 'map';
  if (depth > DEEPEST_VALUE) return false;
  return fieldsOf(message).every(({ is, bytes }) => {
    const inner = INNER_MESSAGES[kind][is];
    return !inner || isSound(bytes, inner, isList ? depth + 1 : depth);
  });
}

/** Whether a record's value can be built. One that can must not be passed over. */
export function isSoundRecord(value: Buffer): boolean {
  try {
    const fields = fieldsOf(value);
    const [pieces, ids] = [named(fields, '2:2').length, named(fields, '3:2').length];
    return pieces === ids && (ids > 0 || value.length === 0) && isSound(value, 'record', 0);
  } catch (error) {
    if (error instanceof DamagedProtobufError) return false;
    throw error;
  }
}
