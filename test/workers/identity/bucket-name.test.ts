import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { bucketName } from '../../../src/workers/identity/bucket-name.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';

function nameOf(bucket: string, endpoint = '127.0.0.1:9000') {
  return bucketName(
    loadSettings({ bucket, flags: [{ name: 'storage.trace.s3.endpoint', value: endpoint }] }, {}).storage!,
  );
}

describe('bucketName', () => {
  it('is readable, and differs by prefix and by server', () => {
    const names = [nameOf('s3://traces/eu'), nameOf('s3://traces-eu'), nameOf('s3://traces/eu', '127.0.0.1:9001')];
    for (const name of names) expect(name).toMatch(/^traces-eu-[0-9a-f]{8}$/);
    expect(new Set(names).size).toBe(3);
  });

  it("does not depend on the slashes at a prefix's ends", () => {
    const flags = Object.entries({ backend: 's3', 's3.bucket': 'traces', 's3.prefix': '/eu/', 's3.endpoint': 'h:1' });
    const { storage } = loadSettings(
      { flags: flags.map(([key, value]) => ({ name: `storage.trace.${key}`, value })) },
      {},
    );
    expect(bucketName(storage!)).toBe(nameOf('s3://traces/eu', 'h:1'));
  });

  it('is the same for every path to one folder', () => {
    const [folder, link] = [scratchFolder(), join(scratchFolder(), 'link')];
    symlinkSync(folder, link);
    expect([nameOf(link), nameOf(`${folder}/`)]).toEqual([nameOf(folder), nameOf(folder)]);
  });
});
