import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FolderStore } from '../../src/storage/folder/folder-store.js';
import { listAll, type ObjectStore } from '../../src/storage/object-store.js';
import { openStore } from '../../src/storage/open-store.js';
import { copyIntoStore, copyOutOfStore } from '../helpers/bucket-copies.js';
import { faultsIn, hasChecker } from '../helpers/check-bucket.js';
import { type Emulator, settingsOf, startEmulators } from '../helpers/emulators.js';
import {
  addBlocks,
  blocksOf,
  copyFolder,
  FIXTURE_BUCKETS,
  indexOf,
  scratchFolder,
  TENANT,
} from '../helpers/sample-buckets.js';
import { jsonOf, startTamp } from '../helpers/tamp-process.js';
import { temporalForFile } from '../helpers/temporal-server.js';
import { eventually } from '../helpers/wait.js';
import { behindProxy, keysOf } from '../storage/exercise.js';
import { type Behaviour, faithful, s3Error } from '../storage/proxy.js';

const temporal = await temporalForFile();
const { s3, gcs, azure } = await startEmulators();

const SAMPLE = join(FIXTURE_BUCKETS, 'vparquet4-replicated');
const INPUT = join(SAMPLE, 'input');
const INPUT_IDS = blocksOf(INPUT).live;
const QUICKLY = [
  '-storage.trace.blocklist_poll=2s',
  '-backend_worker.compaction.compacted_block_retention=8s',
  '-tamp.merge.threads=1',
];

const rejectsChecksums: Behaviour = async ({ headers }, forward) =>
  /x-amz-(sdk-)?checksum|x-amz-trailer|aws-chunked/.test(JSON.stringify(headers))
    ? s3Error(400, 'InvalidArgument')
    : forward();

const demandsMD5: Behaviour = async ({ method, url, headers }, forward) =>
  (method === 'PUT' || url.includes('?delete')) && !headers['content-md5'] ? s3Error(400, 'InvalidRequest') : forward();

const lacksBatchesAndConditions: Behaviour = async ({ url, headers }, forward) =>
  url.includes('?delete') || headers['if-none-match'] || headers['if-match']
    ? s3Error(501, 'NotImplemented')
    : forward();

/** Every tenth request is throttled, cut off, or loses its reply, and so is the first for each block's data. */
function unreliable(): Behaviour {
  const seenData = new Set<string>();
  let [requests, faults] = [0, 0];
  return async ({ url }, forward) => {
    const isNewData = url.includes('data.parquet') && !seenData.has(url) && seenData.add(url);
    if (++requests % 10 !== 0 && !isNewData) return forward();
    const fault = faults++ % 3;
    if (fault === 0) return s3Error(503, 'SlowDown');
    const reply = await forward();
    return fault === 1 ? { ...reply, halfway: 'cut' } : 'drop';
  };
}

describe.skipIf(!temporal)('a run on each kind of store', { timeout: 240_000 }, () => {
  const run = (...flags: string[]) => startTamp(['run', '--json', ...flags], temporal.env);
  const blocksIn = async (store: ObjectStore) =>
    new Set((await keysOf(store, `${TENANT}/`)).flatMap((key) => /^[^/]+\/([^/]+)\//.exec(key)?.[1] ?? []));

  /** `store` is the bucket that `flags` name, reached with no faults. */
  async function expectMergePublishRetireDelete(store: ObjectStore, flags: string[]) {
    await copyIntoStore(INPUT, store);
    const tamp = run(...flags, ...QUICKLY);
    await eventually(
      async () => {
        if (!tamp.isRunning()) throw new Error('tamp has ended');
        return (await blocksIn(store)).size === 1;
      },
      'only the output is left',
      180_000,
    );
    tamp.signal('SIGTERM');
    expect(await jsonOf(tamp)).toMatchObject({ merged: { jobs: 1, blocksIn: 4 } });

    const bucket = await copyOutOfStore(store);
    const { live, ...others } = blocksOf(bucket);
    expect([live.length, others]).toEqual([1, { retired: [], unlisted: [] }]);
    expect(INPUT_IDS).not.toContain(live[0]);
    expect(indexOf(bucket).live).toEqual(live);
    expect(await store.listUploads('')).toEqual([]);
    expect(readdirSync(join(bucket, TENANT)).join()).not.toContain('quarantine');
    if (hasChecker) expect(await faultsIn(bucket, join(SAMPLE, 'tempo-output'))).toBe('');
  }

  it('completes on a folder', async () => {
    const folder = scratchFolder();
    await expectMergePublishRetireDelete(new FolderStore(folder), ['--bucket', folder]);
  });

  const cases: [string, Emulator | undefined, string, Behaviour][] = [
    ['S3 that rejects checksum headers', s3, '', rejectsChecksums],
    ['S3 that demands Content-MD5', s3, 'a', demandsMD5],
    ['S3 with no batch delete or conditional write', s3, 'a/b', lacksBatchesAndConditions],
    ['S3 that fails a tenth of all requests', s3, 'a/b/', unreliable()],
    ['GCS', gcs, 'a', faithful],
    ['Azure', azure, 'a', faithful],
  ];
  for (const [name, emulator, prefix, behave] of cases) {
    it.skipIf(!emulator)(`completes on ${name}, with prefix "${prefix}"`, async () => {
      const { flags, bucket, direct: whole } = await behindProxy(emulator!, behave, [], prefix);
      const siblings = prefix ? ['ab/', 'a/bc/'].filter((sibling) => !sibling.startsWith(`${prefix}/`)) : [];
      for (const sibling of siblings) await copyIntoStore(INPUT, whole, sibling);
      const listSiblings = () => Promise.all(siblings.map((sibling) => listAll(whole, sibling)));
      const before = await listSiblings();

      await expectMergePublishRetireDelete(await openStore(settingsOf(emulator!.flags(bucket, { prefix }))), flags);
      expect(await listSiblings()).toEqual(before);
    });
  }

  it.skipIf(!s3).each([
    ['its data', 'data.parquet'],
    ['all its files', ''],
  ])('reports a block with a lock on %s, and deletes the others', async (_, file) => {
    const [locked] = INPUT_IDS;
    let refusals = 0;
    const { flags, direct } = await behindProxy(s3!, async ({ method, url }, forward) => {
      if (method !== 'DELETE' || !url.includes(`${locked}/${file}`)) return forward();
      if (url.includes('data.parquet')) refusals++;
      return s3Error(403, 'AccessDenied', 'Access Denied because object protected by object lock.');
    });
    await copyIntoStore(INPUT, direct);
    const tamp = run(...flags, ...QUICKLY);
    await tamp.logged(new RegExp(`${locked}/\\S+ is locked against deletion`));

    const later = scratchFolder();
    addBlocks(later, 2, { tenantID: 'later' });
    await copyIntoStore(later, direct);
    const dataFiles = async () => (await keysOf(direct, 'later/')).filter((key) => key.endsWith('data.parquet'));
    await eventually(async () => (await dataFiles()).length === 1, 'later blocks are merged and deleted', 180_000);

    await eventually(async () => (await blocksIn(direct)).size === 2, 'the other inputs are deleted', 60_000);
    expect(await keysOf(direct, `${TENANT}/${locked}/`)).toContain(`${TENANT}/${locked}/meta.compacted.json`);
    // The job's own try, and those of the cycle, which waits one minute and then two.
    expect(refusals).toBeLessThanOrEqual(4);
  });

  it.skipIf(!s3)('says that the store is full, leaves the inputs live and does not fill it again', async () => {
    let refusals = 0;
    const { flags, direct } = await behindProxy(s3!, async ({ method, url }, forward) =>
      method === 'PUT' && url.includes('data.parquet') ? (refusals++, s3Error(507, 'XMinioStorageFull')) : forward(),
    );
    await copyIntoStore(INPUT, direct);
    const { faults } = await jsonOf(run('--once', ...flags), 1);

    expect(faults).toMatchObject([{ message: expect.stringContaining('is out of space') }]);
    const bucket = await copyOutOfStore(direct);
    expect(blocksOf(bucket)).toEqual({ live: INPUT_IDS, retired: [], unlisted: [] });
    expect(indexOf(bucket).live).toEqual(INPUT_IDS);
    expect(refusals).toBe(1);
  });

  it('takes an emptied folder for neither a block nor a tenant', async () => {
    const bucket = copyFolder(INPUT);
    const hollow = '00000000-0000-4000-8000-000000000000';
    for (const tenant of [TENANT, 'gone']) mkdirSync(join(bucket, tenant, hollow), { recursive: true });
    const report = await jsonOf(run('--once', '--bucket', bucket));

    expect(report).toMatchObject({ faults: [], before: { liveBlocks: 4 }, after: { tenants: 1, liveBlocks: 1 } });
    expect(await keysOf(new FolderStore(bucket), 'gone/')).toEqual([]);
  });
});
