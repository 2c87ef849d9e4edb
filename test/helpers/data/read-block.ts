// Reads blocks into row objects with hyparquet, which shares no page decoder with the product.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parquetMetadata, parquetReadObjects } from 'hyparquet';
import { compressors } from 'hyparquet-compressors';
import { blockKey } from '../../../src/commit/meta.js';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { DATA_FILE } from '../../../src/tempo/block/keys.js';
import { parseMeta } from '../../../src/tempo/block/meta-json.js';
import type { StoredBlock } from '../../../src/tempo/merge/types.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Row = Record<string, any>;

const DERIVED = ['ParentID', 'NestedSetLeft', 'NestedSetRight', 'ChildCount'];

export function blocksIn(bucket: string, tenant = 'single-tenant'): StoredBlock[] {
  const ids = readdirSync(join(bucket, tenant)).filter((name) => name.length === 36);
  const store = new FolderStore(bucket);
  return ids.sort().map((id) => ({ store, meta: parseMeta(readFileSync(join(bucket, tenant, id, 'meta.json'))) }));
}

export async function dataOf({ store, meta }: StoredBlock) {
  return Uint8Array.from((await store.get(blockKey(meta, DATA_FILE), Infinity))!.bytes);
}

export async function footerOf(block: StoredBlock) {
  return parquetMetadata((await dataOf(block)).buffer);
}

/** All byte arrays come as Latin-1 text, so that invalid UTF-8 is compared exactly. */
export async function rowsOf(block: StoredBlock): Promise<Row[]> {
  const parsers = { stringFromBytes: (bytes?: Uint8Array) => bytes && Buffer.from(bytes).toString('latin1') };
  return parquetReadObjects({ file: (await dataOf(block)).buffer, compressors, parsers: parsers as never });
}

export function spansIn(row: Row): Row[] {
  return row.rs.flatMap((resource: Row) => resource.ss.flatMap((scope: Row) => scope.Spans));
}

function textOf(value: unknown) {
  return JSON.stringify(value, (_, each) =>
    typeof each === 'bigint' || typeof each === 'number' ? String(each) : each,
  );
}

/** A row without what depends on the order and grouping of its spans. */
export function meaningOf({ rs, ServiceStats, ...trace }: Row) {
  const spans = rs.flatMap(({ Resource, ss }: Row) =>
    ss.flatMap(({ Scope, Spans }: Row) =>
      Spans.map((span: Row) => {
        const owners = [Resource, Scope].map((owner) => ({ ...owner, Attrs: owner.Attrs?.map(textOf).sort() }));
        return textOf([...owners, Object.entries(span).filter(([name]) => !DERIVED.includes(name))]);
      }),
    ),
  );
  return { ...trace, ServiceStats, spans: spans.sort() };
}

/** What the nested-set numbers say of each span: its parent's id, its descendants and its children. */
export function treeOf(row: Row) {
  const spans = spansIn(row);
  const byLeft = new Map(spans.filter((span) => span.NestedSetLeft > 0).map((span) => [span.NestedSetLeft, span]));
  const facts = spans.map((span) => {
    const parent = byLeft.get(span.ParentID);
    const isInside = parent && parent.NestedSetLeft < span.NestedSetLeft && span.NestedSetRight < parent.NestedSetRight;
    const place = parent ? [parent.SpanID, parent.Kind, isInside] : span.ParentID;
    return textOf([span.SpanID, span.Kind, place, span.NestedSetRight - span.NestedSetLeft, span.ChildCount]);
  });
  const numbers = [...byLeft.values()].flatMap((span) => [span.NestedSetLeft, span.NestedSetRight]);
  return { facts: facts.sort(), numbers: numbers.sort((first, second) => first - second) };
}
