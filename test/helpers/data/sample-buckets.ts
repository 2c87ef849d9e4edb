import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { onTestFinished } from 'vitest';

export const TENANT = 'single-tenant';
export const FIXTURE_BUCKETS = join(import.meta.dirname, '../../fixtures/buckets');
/** Reference data and tools that may lie beside the project. */
export const SHARED = join(import.meta.dirname, '../../../../shared');

/** Removed when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'tamp-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** Folders that hold an `input` bucket and the `tempo-output` that Tempo's compactor made of it. */
export function tempoWrittenBuckets() {
  const fixtures = readdirSync(FIXTURE_BUCKETS).map((name) => ({ name, folder: join(FIXTURE_BUCKETS, name) }));
  const publicTraces = { name: 'public-traces', folder: join(SHARED, 'buckets/public-traces') };
  return [...fixtures, publicTraces].filter(({ folder }) => existsSync(join(folder, 'input')));
}

/** Unlike `cp`, it leaves the copy writable even if the source is not. */
export function copyFolder(from: string, to = scratchFolder()) {
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    if (entry.isDirectory()) copyFolder(join(from, entry.name), join(to, entry.name));
    else writeFileSync(join(to, entry.name), readFileSync(join(from, entry.name)));
  }
  return to;
}

/** Adds copies of the four blocks of a fixture, in turn and under new ids, and returns the ids. */
export function addBlocks(
  bucket: string,
  count: number,
  meta: { tenantID?: string; startTime?: string; endTime?: string } = {},
) {
  const source = join(FIXTURE_BUCKETS, 'vparquet5-plain/input');
  const originals = blocksOf(source).live;
  const { tenantID = TENANT } = meta;
  return Array.from({ length: count }, (_, n) => {
    const blockID = randomUUID();
    const folder = copyFolder(join(source, TENANT, originals[n % originals.length]), join(bucket, tenantID, blockID));
    const original = JSON.parse(readFileSync(join(folder, 'meta.json'), 'utf8'));
    writeFileSync(join(folder, 'meta.json'), JSON.stringify({ ...original, ...meta, tenantID, blockID }));
    return blockID;
  });
}

/** Sorted block ids, by what their folders hold. `unlisted` ones have files, but no meta of either kind. */
export function blocksOf(bucket: string, tenant = TENANT) {
  const folder = join(bucket, tenant);
  const names = existsSync(folder)
    ? readdirSync(folder)
        .filter((name) => /^[0-9a-f-]{36}$/.test(name))
        .sort()
    : [];
  const having = (file: string) => names.filter((name) => existsSync(join(folder, name, file)));
  const [live, retired] = [having('meta.json'), having('meta.compacted.json')];
  const unlisted = [...new Set([...having('data.parquet'), ...having('bloom-0')])].filter(
    (name) => !live.includes(name) && !retired.includes(name),
  );
  return { live, retired, unlisted };
}

/** The sorted block ids in a tenant's JSON index, read without our own decoder. */
export function indexOf(bucket: string, tenant = TENANT) {
  const index = JSON.parse(gunzipSync(readFileSync(join(bucket, tenant, 'index.json.gz'))).toString());
  const idsOf = (metas: { blockID: string }[] | null) => (metas ?? []).map((meta) => meta.blockID).sort();
  return { live: idsOf(index.meta), retired: idsOf(index.compacted) };
}
