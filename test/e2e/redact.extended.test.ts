import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { blockKey } from '../../src/commit/meta.js';
import { FolderStore } from '../../src/storage/folder/folder-store.js';
import { listRedactions, readRedaction, writeRedaction } from '../../src/tempo/redaction/redactions.js';
import { namedTrace } from '../helpers/data/records.js';
import { scratchFolder } from '../helpers/data/sample-buckets.js';
import { writeBlock } from '../helpers/data/write-block.js';
import { jsonOf, runTamp, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';

const temporal = await temporalForFile();
const BLOOM_HEADER_BYTES = 24;
const trace = namedTrace('secret');
const redact = (folder: string, ...more: string[]) =>
  ['redact', '--bucket', folder, '--trace-id', Buffer.from(trace.id).toString('hex')].concat(more);

test('a trace is found in a block whose bloom filter has lost its bits', async () => {
  const folder = scratchFolder();
  const { meta } = await writeBlock(new FolderStore(folder), [trace]);
  const bloom = join(folder, blockKey(meta, 'bloom-0'));
  writeFileSync(bloom, readFileSync(bloom).fill(0, BLOOM_HEADER_BYTES));
  const preview = await jsonOf(startTamp(redact(folder, '--dry-run', '--json')));
  expect(preview).toMatchObject({ blocks: [{ block: meta.blockID, traces: 1 }], notFound: [] });
}, 60_000);

test('what could not be searched is counted, even if no block holds the trace', async () => {
  const folder = scratchFolder();
  const store = new FolderStore(folder);
  const { meta } = await writeBlock(store, [namedTrace('other')]);
  const { meta: unpublished } = await writeBlock(store, [trace]);
  await store.delete([blockKey(unpublished, 'meta.json')]);
  const upload = store.upload(blockKey({ ...meta, blockID: crypto.randomUUID() }, 'data.parquet'));
  onTestFinished(() => upload.abort());
  await upload.write(trace.id);

  const outcome = await jsonOf(startTamp(redact(folder, '--yes', '--json')));
  expect(outcome).toMatchObject({ done: true, unfinishedBlocks: 1, unfinishedUploads: 1 });
  expect((await runTamp(redact(folder, '--yes'))).stdout).toContain('1 unfinished upload could not be searched');
}, 60_000);

test('a tenant behind a symbolic link keeps a redaction from being done', async () => {
  const [folder, outside] = [scratchFolder(), scratchFolder()];
  const { meta } = await writeBlock(new FolderStore(outside), [trace]);
  symlinkSync(join(outside, meta.tenantID), join(folder, meta.tenantID));
  for (const more of [[], ['--tenant', meta.tenantID]]) {
    const { code, stdout } = await runTamp(redact(folder, '--yes', ...more));
    expect(stdout).toContain(`Failed: ${meta.tenantID}: it is a symbolic link`);
    expect(stdout).toContain('NOT done');
    expect(code).toBe(1);
  }
}, 60_000);

test.skipIf(!temporal)(
  'a second try ends the first, even if no block holds the trace any more',
  async () => {
    const folder = scratchFolder();
    const store = new FolderStore(folder);
    const { tenantID: tenant } = (await writeBlock(store, [namedTrace('other')])).meta;
    await writeRedaction(store, { tenant, id: 'first' }, { traceIDs: [Buffer.from(trace.id).toString('hex')] });

    expect(await jsonOf(startTamp(redact(folder, '--yes', '--json'), temporal.env))).toMatchObject({ done: true });

    expect(await listRedactions(store, tenant)).toContain('first');
    expect(await readRedaction(store, { tenant, id: 'first' })).toMatchObject({ copies: [] });
  },
  120_000,
);
