import { describe, expect, test } from 'vitest';
import { deleteRetired, findMarkers } from '../../../src/commit/deletion/delete.js';
import { readIndex } from '../../../src/commit/index/read-index.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { deleteUnpublishedBlock, discardJob } from '../../../src/commit/jobs/discard.js';
import { LostOutputError, publishOutputs, retireInputs } from '../../../src/commit/jobs/finish.js';
import { readInputs } from '../../../src/commit/jobs/inputs.js';
import { readBlocklist } from '../../../src/commit/poll/read-blocklist.js';
import { inTempo } from '../../helpers/rigs/in-tempo.js';
import {
  A,
  B,
  C,
  call,
  crashingAt,
  D,
  E,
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
} from '../../helpers/rigs/test-bucket.js';

const DECISION = call('putIfAbsent', '.decision.json');

async function deleteAllRetired(bucket: TestBucket) {
  await bucket.passGrace();
  const marked = await findMarkers(bucket.worker(), TENANT, bucket.having());
  await deleteRetired(bucket.worker(), TENANT, marked);
}

describe('a job on its own', () => {
  test('a compaction publishes its output, retires its inputs and clears its records', async () => {
    const bucket = await TestBucket.with(A, B);
    await bucket.put(keyOf(A, 'meta.json'), JSON.stringify({ ...metaOf(A), futureKey: 1 }));
    expect(await bucket.compact([A, B], C)).toMatchObject([{ blockID: A }, { blockID: B }]);
    expect(await bucket.json(keyOf(C, 'meta.json'))).toMatchObject({ blockID: C, replaces: [A, B] });
    const tampRetired = { version: 1, job: 'job1', reason: 'compact', inputs: 2, successors: [C] };
    expect(await bucket.json(keyOf(A, 'meta.compacted.json'))).toEqual({ ...metaOf(A), futureKey: 1, tampRetired });
    expect([bucket.having('/meta.json'), bucket.jobRecords()]).toEqual([[C], []]);
  });

  test('a flag stops a compaction, and not an expiry', async () => {
    const bucket = await TestBucket.with(A, B);
    await bucket.put(keyOf(A, 'nocompact.flg'));
    expect(await bucket.compact([A, B], C)).toBe('abort');
    expect(await runJob(bucket.worker(), bucket.expiry(A))).toMatchObject([{ blockID: A }]);
  });

  test('inputs are read afresh', async () => {
    const bucket = await TestBucket.with(A, B, C, D, E);
    await bucket.markAsTempo(C);
    await bucket.put(keyOf(D, 'nocompact.flg'));
    await bucket.put(keyOf(E, 'meta.json'));
    const read = (...ids: string[]) => readInputs(bucket.worker(), TENANT, ids);
    expect(await read(B, A)).toEqual({ metas: [metaOf(B), metaOf(A)] });
    expect(await read(A, C)).toEqual({ unavailable: `block ${C} is no longer live` });
    expect(await read(A, D)).toEqual({ unavailable: `block ${D} has a nocompact.flg` });
    expect(await read(A, E)).toEqual({ unavailable: `the meta.json of block ${E} is unreadable: it is empty` });
  });

  test('a malformed job is refused before anything is written', async () => {
    const bucket = await TestBucket.with(A);
    await expect(decideJob(bucket.worker(), await bucket.merged([A]))).rejects.toThrow('no output');
    await expect(decideJob(bucket.worker(), bucket.expiry(A, A))).rejects.toThrow('twice');
    await expect(decideJob(bucket.worker(), { ...bucket.expiry(A), id: 'a/b' })).rejects.toThrow('job id');
    expect(bucket.jobRecords()).toEqual([]);
  });

  test('without a commit, nothing is published or retired', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = await bucket.merged([A, B], C);
    await publishOutputs(bucket.worker(), job);
    expect(await retireInputs(bucket.worker(), job)).toEqual([]);
    expect(bucket.having('/meta.json')).toEqual([A, B]);
  });

  test('an output that is lost after the commit leaves the inputs live', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = await bucket.merged([A, B], C);
    await decideJob(bucket.worker(), job);
    await publishOutputs(bucket.worker(), job);
    await bucket.put(keyOf(C, 'data.parquet'), 'cut');
    await expect(retireInputs(bucket.worker(), job)).rejects.toThrow(LostOutputError);
    expect([idsOf((await bucket.refresh()).live), bucket.jobRecords()]).toEqual([[A, B], []]);
  });

  test('an abort deletes the outputs, and is kept for a day', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = await bucket.merged([A, B], C);
    expect(await discardJob(bucket.worker(), job)).toBe('abort');
    expect(bucket.having()).toEqual([A, B]);
    bucket.now += 23 * HOUR;
    await bucket.refresh();
    expect(bucket.jobRecords()).toEqual(['job1.decision.json']);
    bucket.now += HOUR;
    await bucket.refresh();
    expect(bucket.jobRecords()).toEqual([]);
  });

  test('nothing that was committed or published can be discarded', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = await bucket.merged([A, B], C);
    await decideJob(bucket.worker(), job);
    expect(await discardJob(bucket.worker(), job)).toBe('commit');
    await bucket.refresh();
    expect(await discardJob(bucket.worker(), job)).toBe('commit');
    for (const id of [A, C]) await deleteUnpublishedBlock(bucket.worker(), metaOf(id));
    expect([bucket.having('data.parquet'), bucket.jobRecords()]).toEqual([[A, B, C], []]);
  });
});

describe.each(['compact', 'expire'])('a crash around each request of a job of kind %s', (kind) => {
  const [before, after] = [[A, B], kind === 'compact' ? [C, D] : []];

  async function forEachCrash(recover: (bucket: TestBucket, retry: () => Promise<unknown>) => Promise<void>) {
    for (const when of ['before', 'after'] as const) {
      for (let n = 1; ; n++) {
        const bucket = await TestBucket.with(A, B);
        const job = kind === 'compact' ? await bucket.merged([A, B], C, D) : bucket.expiry(A, B);
        const finished = await runJob(bucket.worker(crashingAt(nthCall(n), when)), job).catch(() => false);
        if (finished) {
          expect(n).toBeGreaterThan(20);
          break;
        }
        await recover(bucket, () => runJob(bucket.worker(), job));
      }
    }
  }

  test('is finished by a retry', () =>
    forEachCrash(async (bucket, retry) => {
      expect(await retry()).toMatchObject([{ blockID: A }, { blockID: B }]);
      expect([bucket.having('/meta.json'), bucket.jobRecords()]).toEqual([after, []]);
    }));

  test('is finished by a retry that comes after the poller', () =>
    forEachCrash(async (bucket, retry) => {
      expect([before, after]).toContainEqual(idsOf((await bucket.refresh()).live));
      expect(await retry()).toMatchObject([{ blockID: A }, { blockID: B }]);
      expect([bucket.having('data.parquet'), bucket.jobRecords()]).toEqual([[A, B, ...after], []]);
    }));

  test('is finished or discarded by the poller alone', () =>
    forEachCrash(async (bucket) => {
      const hadIntent = bucket.jobRecords().length > 0;
      bucket.now += 5 * MINUTE;
      const live = idsOf((await bucket.refresh()).live);
      expect([before, after]).toContainEqual(live);
      expect(bucket.having('/meta.json')).toEqual(live);
      expect(bucket.jobRecords()).toEqual(hadIntent && live[0] === A ? ['job1.decision.json'] : []);
      if (hadIntent && live[0] === A) expect(bucket.having()).toEqual([A, B]);
    }));
});

describe.each([true, false])('rivals, where creating a key is atomic: %s', (createsAtomically) => {
  test.each(['compact', 'expire'])('a job stalls at any request, and a rival of kind %s runs', async (kind) => {
    const winners = new Set<string>();
    for (let n = 1; n < 45; n++) {
      const bucket = new TestBucket({ createsAtomically });
      await bucket.add(A, B);
      const job = await bucket.merged([A, B], C);
      const rival = kind === 'compact' ? await bucket.merged([B], D) : bucket.expiry(B);
      let rivalRun: Promise<unknown> | undefined;
      const runRival = () => (rivalRun ??= runJob(bucket.worker(), rival));
      const results = [await runJob(bucket.worker(stallingAt(nthCall(n), runRival)), job), await runRival()];

      expect(results.filter((result) => result === 'abort')).toHaveLength(1);
      const [winner, loser] = results[0] === 'abort' ? [rival, job] : [job, rival];
      expect(await discardJob(bucket.worker(), loser)).toBe('abort');
      const live = [...[A, B].filter((id) => !winner.inputs.includes(id)), ...idsOf(winner.outputs)];
      expect(idsOf((await bucket.refresh()).live)).toEqual(live);
      winners.add(winner.id);
    }
    expect(winners.size).toBe(2);
  });
});

describe('rivals', () => {
  test('a job that takes the output of an unfinished job finishes that first', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = await bucket.merged([A, B], C);
    await decideJob(bucket.worker(), job);
    await publishOutputs(bucket.worker(), job);
    expect(await bucket.compact([C], D)).toMatchObject([{ blockID: C }]);
    expect([bucket.having('/meta.json'), bucket.jobRecords()]).toEqual([[D], []]);
  });

  test('with no fence, a job that has passed its deadline aborts itself', async () => {
    const bucket = new TestBucket({ createsAtomically: false });
    await bucket.add(A, B);
    const slow = bucket.worker(stallingAt(call('list', 'tamp-job-'), async () => (bucket.now += MINUTE)));
    expect(await decideJob(slow, await bucket.merged([A, B], C))).toBe('abort');
  });

  test('a record that cannot be read is reported, and holds only the blocks that it names', async () => {
    const bucket = await TestBucket.with(A, B);
    await bucket.put('t/tamp-job-next.intent.json', JSON.stringify({ version: 2, blocks: [A] }));
    expect(await bucket.refresh()).toMatchObject({ busy: new Set([A]), problems: [{ kind: 'unfinished-work' }] });
    expect(await bucket.compact([A], C)).toBe('abort');
    expect(await bucket.compact([B], D)).toMatchObject([{ blockID: B }]);
  });
});

describe('zombies', () => {
  test('a commit that comes after the abort has been cleared decides nothing', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = bucket.expiry(A, B);
    const zombie = bucket.worker(
      stallingAt(DECISION, async () => {
        await bucket.compact([A], C);
        await bucket.refresh();
        bucket.now += 25 * HOUR;
        await bucket.refresh();
        // A second attempt of the job leaves a new intent.
        await decideJob(bucket.worker(crashingAt(DECISION)), job).catch(() => {});
      }),
    );
    expect(await runJob(zombie, job)).toBe('abort');
    expect(idsOf((await bucket.refresh()).live)).toEqual([B, C]);
  });

  test('a job whose output was swept does not commit', async () => {
    const bucket = await TestBucket.with(A, B);
    const job = await bucket.merged([A, B], C);
    await deleteUnpublishedBlock(bucket.worker(), job.outputs[0]);
    expect(await runJob(bucket.worker(), job)).toBe('abort');
    expect(bucket.having('/meta.json')).toEqual([A, B]);
  });

  /** The job is finished by a poller, and every block that it knows of is deleted. */
  const outlive = (bucket: TestBucket) => async () => {
    await bucket.refresh();
    await bucket.compact([C], D);
    await deleteAllRetired(bucket);
    expect(bucket.having()).toEqual([D]);
  };

  test('a late publish takes its own meta back', async () => {
    const bucket = await TestBucket.with(A, B);
    const zombie = bucket.worker(stallingAt(call('putIfAbsent', keyOf(C, 'meta.json')), outlive(bucket)));
    await runJob(zombie, await bucket.merged([A, B], C));
    expect([bucket.having(), bucket.jobRecords()]).toEqual([[D], []]);
  });

  test('the meta of a late publish that then dies is never listed or taken by a job, and is removed a day later', async () => {
    const bucket = await TestBucket.with(A, B);
    const publishing = call('putIfAbsent', keyOf(C, 'meta.json'));
    const [stall, crash] = [stallingAt(publishing, outlive(bucket)), crashingAt(publishing, 'after')];
    const zombie = bucket.worker(async (call, perform) => (await stall(call, () => {}), crash(call, perform)));
    await expect(runJob(zombie, await bucket.merged([A, B], C))).rejects.toThrow('crash');
    expect(bucket.having('/meta.json')).toEqual([C, D]);

    expect(await readInputs(bucket.worker(), TENANT, [C])).toHaveProperty('unavailable');
    expect(await runJob(bucket.worker(), bucket.expiry(C))).toBe('abort');
    expect(idsOf((await readBlocklist(bucket.worker(), TENANT)).live)).toEqual([D]);
    await bucket.refresh();
    expect(bucket.having()).toEqual([C, D]);
    bucket.now += 25 * HOUR;
    await bucket.refresh();
    expect(bucket.having()).toEqual([D]);
  });

  test('an output that has lost only its data is damaged, and keeps its meta', async () => {
    const bucket = await TestBucket.with(A, B);
    await bucket.compact([A, B], C);
    await bucket.store.delete([keyOf(C, 'data.parquet')]);
    expect((await bucket.refresh()).metasWithoutData).toEqual([]);
    expect(bucket.having('/meta.json')).toEqual([C]);
  });

  test('a late marker is dated so that no reader opens the block, and is deleted in its turn', async () => {
    const bucket = await TestBucket.with(A);
    const zombie = bucket.worker(stallingAt(call('putIfAbsent', keyOf(A, 'meta.compacted.json')), outlive(bucket)));
    await runJob(zombie, await bucket.merged([A], C));
    await bucket.refresh();
    const { compacted } = (await readIndex(inTempo(bucket.store), TENANT))!;
    expect(compacted).toMatchObject([{ meta: { blockID: A }, compactedTime: '1970-01-01T00:00:00Z' }]);
    await deleteAllRetired(bucket);
    expect(bucket.having()).toEqual([D]);
  });
});
