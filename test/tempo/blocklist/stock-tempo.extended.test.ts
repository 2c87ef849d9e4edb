import { cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { blockFolder } from '../../../src/commit/meta.js';
import { pollTenant } from '../../../src/commit/poll/poll-tenant.js';
import { readBlocklist } from '../../../src/commit/poll/read-blocklist.js';
import { FolderStore } from '../../../src/storage/folder/folder-store.js';
import { tempo } from '../../../src/tempo/database.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { idsOf, runJob } from '../../helpers/rigs/test-bucket.js';
import { readMetric, startTempoReader, TEMPO_BIN } from '../../helpers/servers/tempo.js';

const FIXTURE = join(import.meta.dirname, '../../fixtures/buckets/vparquet5-odd-values');
const TENANT = 'single-tenant';

function open(folder: string) {
  return {
    store: new FolderStore(folder),
    database: tempo,
    clock: Date.now,
    settings: loadSettings({}, {}),
    memory: new Map(),
  };
}

async function copyOf(part: string) {
  const folder = await mkdtemp(join(tmpdir(), 'tamp-index-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  await cp(join(FIXTURE, part), folder, { recursive: true });
  return folder;
}

/** The tag names include dedicated columns, which Tempo knows only from its blocklist. */
async function askTempo(folder: string, listBucket: boolean) {
  const { frontend, querier, client, stop } = await startTempoReader(folder, { listBucket });
  try {
    for (const process of [frontend, querier]) {
      await expect.poll(() => readMetric(process, 'tempodb_blocklist_length'), { timeout: 30_000 }).toBe(1);
    }
    return { found: await client.search('{}'), tags: await client.tagNames() };
  } finally {
    await stop();
  }
}

/** Commits the block that Tempo made of the fixture's inputs, as if it were our own output. */
async function commitFixture() {
  const folder = await copyOf('input');
  const bucket = open(folder);
  const inputs = idsOf((await readBlocklist(bucket, TENANT)).live);
  const [output] = (await readBlocklist(open(join(FIXTURE, 'tempo-output')), TENANT)).live;
  const filter = (path: string) => !path.endsWith('meta.json');
  await cp(join(FIXTURE, 'tempo-output', blockFolder(output)), join(folder, blockFolder(output)), {
    recursive: true,
    filter,
  });

  await runJob(bucket, { id: 'job', tenant: TENANT, kind: 'compact', inputs, outputs: [output] });
  await pollTenant(bucket, TENANT);
  return { folder, bucket, inputs, output };
}

test.skipIf(!TEMPO_BIN).each([
  ['our protobuf index', ['index.json.gz']],
  ['our JSON index', ['index.pb.zst']],
  ['our metas and markers, among our records', ['index.json.gz', 'index.pb.zst']],
])('stock Tempo reads %s', async (_, removed) => {
  const { folder, bucket, inputs, output } = await commitFixture();
  await bucket.store.delete(removed.map((file) => `${TENANT}/${file}`));
  const answers = await askTempo(folder, removed.length === 2);
  expect(answers.found).toHaveLength(output.totalObjects);
  expect(answers.tags).toContain('span.url.path');
  expect(answers).toEqual(await askTempo(await copyOf('tempo-output'), true));

  const { live, retired, problems } = await pollTenant(open(folder), TENANT);
  expect([idsOf(live), idsOf(retired), problems]).toEqual([[output.blockID], inputs, []]);
});
