import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { quarantine } from '../../../src/commit/blocks/quarantine.js';
import { clearPause, setPause } from '../../../src/commit/control/pauses.js';
import { sweepUploads } from '../../../src/commit/deletion/sweep-uploads.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { discardJob } from '../../../src/commit/jobs/discard.js';
import { pollTenant } from '../../../src/commit/poll/poll-tenant.js';
import { readTenantTotals } from '../../../src/overview/tenant-totals.js';
import { writeRedaction } from '../../../src/tempo/redaction/redactions.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { blocksIn } from '../../helpers/data/read-block.js';
import { FIXTURE_BUCKETS } from '../../helpers/data/sample-buckets.js';
import { localMerger, MERGE_OPTIONS } from '../../helpers/rigs/local-merger.js';
import type { Interceptor } from '../../helpers/rigs/memory-store.js';
import {
  A,
  B,
  blockID,
  C,
  call,
  crashingAt,
  D,
  HOUR,
  idsOf,
  keyOf,
  metaOf,
  MINUTE,
  nthCall,
  runJob,
  stallingAt,
  TENANT,
  TestBucket,
  writeContent,
} from '../../helpers/rigs/test-bucket.js';

async function withOrphan() {
  const bucket = await TestBucket.with(A);
  await writeContent(bucket.store, metaOf(B));
  return bucket;
}

/** An orphan whose second sighting is due. */
async function withOldOrphan() {
  const bucket = await withOrphan();
  await sightAndWait(bucket);
  return bucket;
}

async function sightAndWait(bucket: TestBucket) {
  bucket.now += 2 * HOUR;
  await bucket.refresh();
  bucket.now += 25 * HOUR;
}

const sightings = (bucket: TestBucket) => bucket.store.keys(`${TENANT}/tamp-sighted-`);

describe('a folder with neither meta', () => {
  test('is reported after an hour, and deleted a day after that and after its newest object', async () => {
    const bucket = await withOrphan();
    expect((await bucket.refresh()).problems).toEqual([]);
    bucket.now += 2 * HOUR;
    expect((await bucket.refresh()).problems).toMatchObject([{ kind: 'orphan', key: keyOf(B, '') }]);
    bucket.now += 20 * HOUR;
    await bucket.put(keyOf(B, 'bloom-1'));
    bucket.now += 23 * HOUR;
    await bucket.refresh();
    expect(bucket.store.keys(keyOf(B, ''))).toHaveLength(4);

    bucket.now += 2 * HOUR;
    expect((await bucket.refresh()).problems).toMatchObject([{ message: expect.stringContaining('was deleted') }]);
    expect([bucket.having(), sightings(bucket)]).toEqual([[A], []]);
    expect(await bucket.indexed()).toEqual({ live: [A], compacted: [] });
  });

  test('has a whole day from its first sighting, however old its files are, and again after it was mended', async () => {
    const bucket = await TestBucket.with(A, B);
    const meta = (await bucket.store.get(keyOf(B, 'meta.json'), 1000))!.bytes;
    for (let round = 0; round < 2; round++) {
      bucket.now += 72 * HOUR;
      await bucket.store.delete([keyOf(B, 'meta.json')]);
      await bucket.refresh();
      bucket.now += 23 * HOUR;
      await bucket.refresh();
      await bucket.store.put(keyOf(B, 'meta.json'), meta);
      expect(idsOf((await bucket.refresh()).live)).toEqual([A, B]);
      expect([bucket.having('data.parquet'), sightings(bucket)]).toEqual([[A, B], []]);
    }
  });

  test('is left alone if it holds a foreign file', async () => {
    const bucket = await withOrphan();
    await bucket.put(keyOf(B, 'README'));
    await sightAndWait(bucket);
    expect((await bucket.refresh()).problems).toContainEqual(expect.objectContaining({ kind: 'orphan', blockID: B }));
    expect(bucket.store.keys(keyOf(B, ''))).toHaveLength(4);
  });

  test('is left alone while the block that replaced it is damaged', async () => {
    const bucket = await TestBucket.with(A, B);
    await bucket.compact([B], C);
    await bucket.store.delete([keyOf(B, 'meta.compacted.json'), keyOf(C, 'bloom-0')]);
    await sightAndWait(bucket);
    await bucket.refresh();
    expect(bucket.having('data.parquet')).toEqual([A, B, C]);
  });

  test("is swept after the tenant's last block and index have gone", async () => {
    const bucket = await withOrphan();
    await bucket.refresh();
    await bucket.store.delete(bucket.store.keys(keyOf(A, '')));
    await bucket.refresh();
    bucket.now += 25 * HOUR;
    await bucket.refresh();
    expect(bucket.having()).toEqual([]);
  });

  test("is not deleted early by a worker's fast clock", async () => {
    const bucket = await withOrphan();
    for (const ahead of [100, 200])
      await pollTenant({ ...bucket.worker(), clock: () => bucket.now + ahead * HOUR }, TENANT);
    expect(bucket.having('data.parquet')).toEqual([A, B]);
  });

  test('is kept if its meta arrives just before the sweep looks again', async () => {
    const bucket = await withOldOrphan();
    const publish = () => bucket.put(keyOf(B, 'meta.json'), JSON.stringify(metaOf(B)));
    await pollTenant(bucket.worker(stallingAt(call('head', keyOf(B, 'meta.json')), publish)), TENANT);
    expect(bucket.store.keys(keyOf(B, ''))).toHaveLength(4);
  });

  test('is kept if the store fails to say whether it has a meta', async () => {
    const bucket = await withOldOrphan();
    const { problems } = await pollTenant(bucket.worker(crashingAt(call('head', keyOf(B, 'meta')))), TENANT);
    expect(problems).toMatchObject([{ kind: 'unfinished-work', key: keyOf(B, '') }]);
    expect(bucket.having('data.parquet')).toEqual([A, B]);
  });

  test('is kept while it is in quarantine, or while compaction is disabled', async () => {
    const bucket = await withOldOrphan();
    const flags = [{ name: 'overrides.defaults.compaction.compaction_disabled', value: 'true' }];
    await pollTenant({ ...bucket.worker(), settings: loadSettings({ flags }, {}) }, TENANT);
    await quarantine(bucket.store, metaOf(B), 'operator', 'its meta was deleted by mistake');
    await bucket.refresh();
    await bucket.refresh();
    expect(bucket.having('data.parquet')).toEqual([A, B]);
  });

  test('is never both swept and committed, wherever the sweep stalls', async () => {
    for (let request = 1, stalled = true; stalled; request++) {
      const bucket = await TestBucket.with(A, B);
      const job = await bucket.merged([A, B], C);
      await sightAndWait(bucket);
      stalled = false;
      const wake = async () => {
        stalled = true;
        if ((await runJob(bucket.worker(), job)) === 'abort') await discardJob(bucket.worker(), job);
      };
      await pollTenant(bucket.worker(stallingAt(nthCall(request), wake)), TENANT);
      expect([bucket.having('meta.json'), bucket.having('data.parquet')]).toEqual([
        [A, B],
        [A, B],
      ]);
    }
  });

  test('is kept for a committed job that cannot yet publish it', async () => {
    const bucket = await TestBucket.with(A, B);
    const isPublishing = call('putIfAbsent', keyOf(C, 'meta.json'));
    await runJob(bucket.worker(crashingAt(isPublishing)), await bucket.merged([A, B], C)).catch(() => {});
    const refusing: Interceptor = async (it, perform) =>
      isPublishing(it) ? Promise.reject(new Error('503')) : perform();
    for (let day = 0; day < 2; day++) {
      bucket.now += 25 * HOUR;
      await pollTenant(bucket.worker(refusing), TENANT);
    }
    await bucket.refresh();
    expect(await bucket.indexed()).toEqual({ live: [C], compacted: [A, B] });
  });
});

test('an output that lacks a bloom shard is not committed', async () => {
  const bucket = await TestBucket.with(A, B);
  const job = await bucket.merged([A, B], C);
  await bucket.store.delete([keyOf(C, 'bloom-0')]);
  expect(await runJob(bucket.worker(), job)).toBe('abort');
});

test('an object that only stands for a folder is no block, and nothing foreign', async () => {
  const bucket = new TestBucket();
  for (const key of [`${TENANT}/`, keyOf(A, '')]) await bucket.put(key);
  bucket.now += 25 * HOUR;
  expect(await bucket.refresh()).toMatchObject({ live: [], retired: [], problems: [] });
});

test('a block of ours whose meta is copied back first is reported, and is served when the rest arrives', async () => {
  const bucket = await TestBucket.with(A, B, D);
  await bucket.compact([A, B], C);
  await bucket.store.delete([A, B].flatMap((id) => bucket.store.keys(keyOf(id, ''))));
  await bucket.store.delete(bucket.store.keys(keyOf(C, '')).filter((key) => !key.endsWith('meta.json')));
  bucket.now += 72 * HOUR;
  expect(await bucket.refresh()).toMatchObject({ live: [{ blockID: D }], problems: [{ kind: 'orphan', blockID: C }] });
  bucket.now += 23 * HOUR;
  await bucket.refresh();
  await writeContent(bucket.store, metaOf(C));
  expect(idsOf((await bucket.refresh()).live)).toEqual([C, D]);
});

test('a meta that is put back beside a marker is reported, and waits for its second sighting', async () => {
  const bucket = await TestBucket.with(A, B);
  await bucket.compact([A, B], C);
  bucket.now += MINUTE;
  await bucket.add(A);
  expect(await bucket.refresh()).toMatchObject({ live: [{ blockID: C }], problems: [{ kind: 'orphan', blockID: A }] });
  expect(bucket.having('/meta.json')).toEqual([A, C]);
  bucket.now += 25 * HOUR;
  await bucket.refresh();
  expect(bucket.having('/meta.json')).toEqual([C]);
});

test.each([undefined, TENANT])('no sweep deletes anything while retention is paused for %s', async (tenant) => {
  const bucket = await withOrphan();
  await bucket.compact([A], C);
  await bucket.store.delete(
    [A, C].flatMap((id) => bucket.store.keys(keyOf(id, ''))).filter((key) => key !== keyOf(C, 'meta.json')),
  );
  await bucket.store.upload(keyOf(D, 'data.parquet'), 1).write(Uint8Array.of(1));
  await setPause(bucket.store, { kind: 'pause-retention', tenant });
  await sightAndWait(bucket);
  const { problems } = await bucket.refresh();
  expect(problems.filter(({ message }) => message.includes('has been paused'))).toHaveLength(2);
  expect([await sweepUploads(bucket.worker()), bucket.having()]).toEqual([[], [B, C]]);

  await clearPause(bucket.store, { kind: 'pause-retention', tenant });
  expect(await sweepUploads(bucket.worker())).toHaveLength(1);
  await bucket.refresh();
  expect(bucket.having()).toEqual([]);
});

async function pollForDays(bucket: TestBucket, tenant: string, enabled = true) {
  const problems = [];
  for (let day = 0; day < 3; day++) {
    bucket.now += 25 * HOUR;
    const worker = bucket.worker(undefined, { emptyTenantDeletion: { enabled, ageMs: HOUR } });
    problems.push(...(await pollTenant(worker, tenant)).problems);
  }
  return problems;
}

test.each([
  [`exports/${A}/data.parquet`, ''],
  ['website/index.json.gz', gzipSync('{"pages":[]}')],
  ['website/index.pb.zst', 'text'],
  ['wal/head/0000000001', ''],
  [`wal/blocks/${TENANT}/${A}/meta.json`, JSON.stringify(metaOf(A))],
  [`generator/traces/${TENANT}/blocks/${A}/data.parquet`, ''],
  [`backup/${A}/meta.json`, JSON.stringify(metaOf(A))],
])('a folder that holds only %s is no tenant, and nothing in it is written or deleted', async (key, content) => {
  const [bucket, folder] = [new TestBucket(), key.split('/')[0]];
  await bucket.store.put(key, Buffer.from(content));
  await bucket.store.upload(`${folder}/${B}/data.parquet`, 1).write(Uint8Array.of(1));
  expect(await pollForDays(bucket, folder)).toContainEqual(
    expect.objectContaining({ kind: 'foreign-object', key: `${folder}/` }),
  );
  expect([bucket.store.keys(), await sweepUploads(bucket.worker())]).toEqual([[key], []]);
});

describe("a copy of a tenant's folder under another name", () => {
  async function withCopy(isCopied: (key: string) => boolean) {
    const bucket = await TestBucket.with(A, B, D);
    await bucket.refresh();
    for (const job of [await bucket.merged([A, B], C), bucket.expiry(D)]) await decideJob(bucket.worker(), job);
    for (const key of bucket.store.keys(`${TENANT}/`).filter(isCopied))
      await bucket.store.put(key.replace(TENANT, 'backup'), (await bucket.store.get(key, 1 << 20))!.bytes);
    return bucket;
  }

  test.each([
    ['whole', () => true],
    ['without its indexes', (key: string) => !key.includes('/index.')],
    ['before its blocks have arrived', (key: string) => key.split('/').length === 2],
  ])('is no tenant, and its jobs are not finished: %s', async (_, isCopied) => {
    const bucket = await withCopy(isCopied);
    const before = bucket.store.keys();
    expect(await pollForDays(bucket, 'backup')).toContainEqual(
      expect.objectContaining({ kind: 'foreign-object', key: 'backup/' }),
    );
    expect(bucket.store.keys()).toEqual(before);
    expect((await readTenantTotals(bucket.worker(), [])).map(({ tenant }) => tenant)).toEqual([TENANT]);
  });

  test('cannot publish in the original, once it holds a block of its own name', async () => {
    const bucket = await withCopy((key) => key.includes('/tamp-job-'));
    await bucket.put(`backup/${A}/meta.json`, JSON.stringify(metaOf(A, { tenantID: 'backup' })));
    const before = bucket.store.keys(`${TENANT}/`);
    await pollForDays(bucket, 'backup');
    expect(bucket.store.keys(`${TENANT}/`)).toEqual(before);
  });
});

test('empty-tenant deletion takes the records of a tenant that has no block, and no foreign file', async () => {
  const bucket = new TestBucket();
  await writeRedaction(bucket.store, { tenant: TENANT, id: 'r' }, { traceIDs: [] });
  await bucket.put(`${TENANT}/notes.txt`);
  await pollForDays(bucket, TENANT, false);
  expect(bucket.store.keys()).toHaveLength(2);
  await pollForDays(bucket, TENANT);
  expect(bucket.store.keys()).toEqual([`${TENANT}/notes.txt`]);
});

test('uploads and probes are swept after a day, and only those of keys in the layout', async () => {
  const bucket = await TestBucket.with(C);
  const begin = (key: string) => bucket.store.upload(key, 1).write(Uint8Array.of(1));
  const foreign = ['video.mp4', `${TENANT}/backup/data.parquet`, keyOf(A, 'dump')];
  for (const key of [keyOf(A, 'data.parquet'), `${TENANT}/index.pb.zst`, ...foreign]) await begin(key);
  await bucket.put('tamp-probe-1');
  expect(await sweepUploads({ ...bucket.worker(), clock: () => bucket.now + 100 * HOUR })).toEqual([]);

  bucket.now += 25 * HOUR;
  await begin(keyOf(B, 'data.parquet'));
  expect(await sweepUploads(bucket.worker())).toHaveLength(3);
  expect((await bucket.store.listUploads('')).map(({ key }) => key)).toEqual([...foreign, keyOf(B, 'data.parquet')]);
  expect(bucket.store.keys('tamp-')).toEqual([]);
});

test('a hundred merges that fail or are cancelled leave no upload open', async () => {
  const inputs = blocksIn(`${FIXTURE_BUCKETS}/vparquet5-plain/input`).slice(0, 2);
  const [bucket, merger] = [new TestBucket(), localMerger()];
  let begun = 0;
  for (let job = 0; job < 100; job++) {
    const cancel = new AbortController();
    const store = bucket.store.through(async ({ operation }, perform) => {
      if (operation !== 'upload') return perform();
      begun += bucket.store.uploads.size;
      if (job % 2) cancel.abort();
      throw new Error('the connection was lost');
    });
    const request = { inputs, output: { store, blockID: blockID(job) }, options: MERGE_OPTIONS };
    await expect(merger.merge(request, { signal: cancel.signal })).rejects.toThrow();
  }
  expect([begun, await bucket.store.listUploads('')]).toEqual([100, []]);
}, 300_000);
