import { expect, test } from 'vitest';
import { isQuarantined, listQuarantined, quarantine } from '../../../src/commit/blocks/quarantine.js';
import { decideJob } from '../../../src/commit/jobs/decide.js';
import { A, B, call, runJob, stallingAt, TENANT, TestBucket } from '../../helpers/rigs/test-bucket.js';

const [input, copy] = [A, B].map((blockID) => ({ tenantID: TENANT, blockID }));

async function redaction() {
  const bucket = await TestBucket.with(A);
  return { bucket, job: { ...(await bucket.merged([A], B)), kind: 'redact' as const } };
}

test("a redacted block's copy has its quarantine mark before it is published", async () => {
  const { bucket, job } = await redaction();
  await quarantine(bucket.store, input, 'operator', 'under study');
  let wasMarked = false;
  const look = async () => (wasMarked = await isQuarantined(bucket.store, copy));
  await runJob(bucket.worker(stallingAt(call('putIfAbsent', `${B}/meta.json`), look)), job);
  expect(wasMarked).toBe(true);
});

test('so it has if the mark came after the commit, and a poll finishes the job', async () => {
  const { bucket, job } = await redaction();
  expect(await decideJob(bucket.worker(), job)).toBe('commit');
  await quarantine(bucket.store, input, 'operator', 'under study');
  expect((await bucket.refresh()).noCompact).toEqual(new Set([B]));
  expect((await listQuarantined(bucket.store, TENANT))[1]).toMatchObject({ cause: 'operator', reason: 'under study' });
});
