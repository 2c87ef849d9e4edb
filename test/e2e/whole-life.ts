import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { ObjectStore } from '../../src/storage/object-store.js';
import { copyIntoStore, copyOutOfStore } from '../helpers/data/bucket-copies.js';
import { blocksOf, FIXTURE_BUCKETS, indexOf, TENANT } from '../helpers/data/sample-buckets.js';
import { faultsIn, hasChecker } from '../helpers/servers/check-bucket.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import type { TemporalServer } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';
import { keysOf } from '../storage/exercise.js';

const SAMPLE = join(FIXTURE_BUCKETS, 'vparquet4-replicated');
export const INPUT = join(SAMPLE, 'input');
export const INPUT_IDS = blocksOf(INPUT).live;
export const QUICKLY = [
  '-storage.trace.blocklist_poll=2s',
  '-backend_worker.compaction.compacted_block_retention=8s',
  '-tamp.merge.threads=1',
];

export const runOn = (temporal: TemporalServer, flags: string[]) =>
  startTamp(['run', '--json', ...flags], temporal.env);
export const blocksIn = async (store: ObjectStore) =>
  new Set((await keysOf(store, `${TENANT}/`)).flatMap((key) => /^[^/]+\/([^/]+)\//.exec(key)?.[1] ?? []));

/** `store` is the bucket that `flags` name, reached with no faults. */
export async function expectMergePublishRetireDelete(temporal: TemporalServer, store: ObjectStore, flags: string[]) {
  await copyIntoStore(INPUT, store);
  const tamp = runOn(temporal, [...flags, ...QUICKLY]);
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
