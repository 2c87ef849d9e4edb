// Records that are valid protobuf, and otherwise as strange as a sender can make them.

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import protobuf from 'protobufjs/minimal.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import type { Seeded } from '../seeded.js';
import { RECORD_TIME, type TestRecord } from './records.js';
import { SHOP_START } from './shop-traces.js';

const KEYS = [
  ...['service.name', 'service.name', 'cluster', 'k8s.pod.name', 'k8s.container.name', 'opentracing.ref_type'],
  ...['http.method', 'http.url', 'http.status_code', 'url.path', 'server.port', 'text', 'number', 'é', 'a', ''],
];
const TEXTS = ['', 'a', 'b', 'child_of', '<&>\u2028"\n', '\ufeffx', 'long'.repeat(40), Buffer.from([0x61, 0xf0, 0x9f])];
const NUMBERS = [0n, 1n, 2n, 3n, 300n, 2n ** 31n, 2n ** 32n, 2n ** 63n, 2n ** 64n - 1n];
const REALS = [0, -0, 1.5, 1e21, 1e-7, NaN, -Infinity];
const TIMES = [0n, 15_000_000_000n, SHOP_START, SHOP_START + 1n, SHOP_START + 60_000_000_000n, 2n ** 64n - 1n];

/** Slots of every kind, for the attributes that these records have. */
const COLUMNS = ['resource', 'span', 'event'].flatMap((scope) => [
  { scope, name: 'text', type: 'string' },
  { scope, name: 'number', type: 'int' },
  { scope, name: 'é', type: 'string', options: ['blob'] },
  { scope, name: 'service.name', type: 'string' },
  ...Array.from({ length: 8 }, (_, number) => ({ scope, name: `unused.${number}`, type: 'string' })),
  { scope, name: 'url.path', type: 'string' },
]);

/** With those slots, several row groups, and a limit that some of the traces pass. */
export function wildSettings(version: string, compression: string) {
  const block = { version, parquet_dedicated_columns: COLUMNS, parquet_row_group_size_bytes: 100_000 };
  const config = {
    storage: { trace: { block: { ...block, bloom_filter_shard_size_bytes: 64 } } },
    ingest: { kafka: { topic: 'traces' } },
    overrides: { defaults: { global: { max_bytes_per_trace: 6000 } } },
    tamp: { block_builder: { enabled: true }, merge: { compression } },
  };
  const folder = mkdtempSync(join(tmpdir(), 'tamp-test-'));
  try {
    writeFileSync(join(folder, 'tempo.yaml'), JSON.stringify(config));
    return loadSettings({ configFiles: [join(folder, 'tempo.yaml')] });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const tagged = (field: number, wireType: number) => protobuf.Writer.create().uint32(field * 8 + wireType);
const longOf = (value: bigint) => ({ low: Number(value & 0xffffffffn), high: Number(value >> 32n), unsigned: true });
const bytes = (field: number, value: string | Uint8Array) => tagged(field, 2).bytes(Buffer.from(value)).finish();
const number = (field: number, value: bigint) => tagged(field, 0).uint64(longOf(value)).finish();
const time = (field: number, value: bigint) => tagged(field, 1).fixed64(longOf(value)).finish();

export function wildRecords(random: Seeded, count: number, tenant = 'a'): TestRecord[] {
  const upTo = <T>(most: number, make: () => T) => Array.from({ length: random.below(most + 1) }, make);
  /** A field may be missing or repeated, and comes in any order among fields that nobody knows. */
  const message = (...fields: (() => Uint8Array | Uint8Array[])[]) => {
    const made = fields.flatMap((make) => Array.from({ length: random.pick([0, 1, 1, 1, 1, 1, 1, 2]) }, make).flat());
    if (random.chance(0.1))
      made.push(random.pick([bytes(40, 'new'), number(1, 7n), tagged(16, 5).fixed32(1).finish()]));
    if (random.chance(0.2)) made.reverse();
    return Buffer.concat(made);
  };
  const text = (field: number) => () => bytes(field, random.pick(TEXTS));
  const small = (field: number) => () => number(field, random.pick(NUMBERS));
  const scalars = [
    text(1),
    text(1),
    small(2),
    small(3),
    () => tagged(4, 1).double(random.pick(REALS)).finish(),
    text(7),
  ];
  const array = (depth: number) => {
    const element = random.chance(0.7) ? random.pick(scalars) : () => value(depth + 1);
    return bytes(5, Buffer.concat(upTo(3, () => bytes(1, element()))));
  };
  const value = (depth: number): Uint8Array => {
    const nested = [() => array(depth), () => array(depth), () => bytes(6, Buffer.concat(attributes(1, depth + 1)()))];
    return message(() => random.pick(depth < 2 ? [...scalars, ...nested] : scalars)());
  };
  const attribute = (depth: number) =>
    message(
      () => bytes(1, random.pick(KEYS)),
      () => bytes(2, value(depth)),
    );
  const attributes =
    (field: number, depth = 0) =>
    (): Uint8Array[] =>
      upTo(depth > 0 ? 2 : random.pick([2, 4, 12]), () => bytes(field, attribute(depth)));
  const parentType = bytes(4, Buffer.concat([bytes(1, 'opentracing.ref_type'), bytes(2, bytes(1, 'child_of'))]));
  // Few enough that groups are often equal, in the same order or in another.
  const usualPairs = Array.from({ length: 3 }, () => attribute(0)).concat(
    ['shop', 'bank'].map((name) => Buffer.concat([bytes(1, 'service.name'), bytes(2, bytes(1, name))])),
  );
  const groupAttributes = (field: number) => () =>
    random.chance(0.2) ? attributes(field)() : upTo(2, () => bytes(field, random.pick(usualPairs)));

  /** `made` counts the trace's spans. Most have a new id and an earlier parent, so that trees grow. */
  const span = (traceId: Uint8Array, made: number) => {
    const idOf = (number: number) => Buffer.alloc(random.chance(0.03) ? 3 : 8, number);
    const ownId = () => bytes(2, idOf(random.chance(0.7) ? made : random.below(made + 1)));
    const parentId = () => bytes(4, made === 0 ? '' : idOf(random.below(random.chance(0.8) ? made : made + 3)));
    const event = () => message(() => time(1, random.pick(TIMES)), text(2), attributes(3), small(4));
    const target = () => bytes(1, random.chance(0.7) ? traceId : random.bytes(16));
    const link = () => message(target, ownId, text(3), attributes(4), () => upTo(1, () => parentType), small(5));
    return message(
      ...[ownId, text(3), parentId, text(5), () => number(6, random.pick([1n, 2n, 2n, 3n, 3n, 2n ** 64n - 1n]))],
      ...[7, 8].map((field) => () => time(field, random.pick(TIMES))),
      ...[attributes(9), small(10), () => upTo(1, () => bytes(11, event())), small(12)],
      ...[() => upTo(1, () => bytes(13, link())), small(14), () => bytes(15, message(text(2), small(3)))],
    );
  };
  const spansMade = new Map<Uint8Array, number>();
  const piece = (traceId: Uint8Array) => {
    const nextNumber = () => spansMade.set(traceId, (spansMade.get(traceId) ?? -1) + 1).get(traceId)!;
    const name = (field: number) => () => bytes(field, random.pick(['', 'a']));
    const scope = () => bytes(1, message(name(1), name(2), groupAttributes(3), small(4)));
    const scopeSpans = () =>
      bytes(
        2,
        message(scope, () => upTo(3, () => bytes(2, span(traceId, nextNumber())))),
      );
    const resource = () => bytes(1, message(groupAttributes(1), small(2)));
    return Buffer.concat(
      upTo(2, () =>
        bytes(
          1,
          message(resource, () => upTo(3, scopeSpans)),
        ),
      ),
    );
  };

  const traceIds = Array.from({ length: count }, (_, made) => random.bytes(made && random.pick([16, 16, 16, 8, 20])));
  return traceIds.map(() => {
    const ids = [random.pick(traceIds), ...upTo(2, () => random.pick(traceIds))];
    const value = Buffer.concat([...ids.map((id) => bytes(2, piece(id))), ...ids.map((id) => bytes(3, id))]);
    return { key: tenant, timestamp: RECORD_TIME, value };
  });
}
