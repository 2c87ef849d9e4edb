import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { blocksOf, indexOf, TENANT } from '../helpers/data/sample-buckets.js';
import { faultsIn, hasChecker } from '../helpers/servers/check-bucket.js';

export function liveMetaOf(bucket: string) {
  const { live } = blocksOf(bucket);
  expect(live).toHaveLength(1);
  return JSON.parse(readFileSync(join(bucket, TENANT, live[0], 'meta.json'), 'utf8'));
}

/** `bucket` was a copy of the sample's input. */
export async function expectCompactedAsByTempo(bucket: string, sample: string) {
  const inputs = blocksOf(join(sample, 'input')).live;
  const [ours, tempos] = [liveMetaOf(bucket), liveMetaOf(join(sample, 'tempo-output'))];
  const { format, totalObjects, compactionLevel, startTime, endTime } = tempos;
  expect(ours).toMatchObject({ format, totalObjects, compactionLevel, startTime, endTime });
  expect(ours.replaces.toSorted()).toEqual(inputs);
  expect(blocksOf(bucket)).toEqual({ live: [ours.blockID], retired: inputs, unlisted: [] });
  expect(indexOf(bucket)).toEqual({ live: [ours.blockID], retired: inputs });
  if (hasChecker) expect(await faultsIn(bucket, join(sample, 'tempo-output'))).toBe('');
}
