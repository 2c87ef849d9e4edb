import { describe, expect, it } from 'vitest';
import { listAll } from '../../src/storage/object-store.js';
import { openStore } from '../../src/storage/open-store.js';
import { copyIntoStore, copyOutOfStore } from '../helpers/data/bucket-copies.js';
import { addBlocks, blocksOf, indexOf, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { type Emulator, settingsOf, startEmulators } from '../helpers/servers/emulators.js';
import { jsonOf } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';
import { behindProxy, keysOf } from '../storage/exercise.js';
import { type Behaviour, faithful, s3Error } from '../storage/proxy.js';
import { blocksIn, expectMergePublishRetireDelete, INPUT, INPUT_IDS, QUICKLY, runOn } from './whole-life.js';

const temporal = await temporalForFile();
const { s3, gcs, azure } = await startEmulators();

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

describe.skipIf(!temporal)('a run on each kind of remote store', { timeout: 240_000 }, () => {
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

      await expectMergePublishRetireDelete(
        temporal,
        await openStore(settingsOf(emulator!.flags(bucket, { prefix }))),
        flags,
      );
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
    const tamp = runOn(temporal, [...flags, ...QUICKLY]);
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
    const { faults } = await jsonOf(runOn(temporal, ['--once', ...flags]), 1);

    expect(faults).toMatchObject([{ message: expect.stringContaining('is out of space') }]);
    const bucket = await copyOutOfStore(direct);
    expect(blocksOf(bucket)).toEqual({ live: INPUT_IDS, retired: [], unlisted: [] });
    expect(indexOf(bucket).live).toEqual(INPUT_IDS);
    expect(refusals).toBe(1);
  });
});
