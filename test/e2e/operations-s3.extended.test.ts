import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseMeta } from '../../src/tempo/block/meta-json.js';
import { addBlocks, blocksOf, TENANT } from '../helpers/data/sample-buckets.js';
import { startReadOnlyProxy } from '../helpers/servers/s3-relay.js';
import { s3Flags, s3ForFile } from '../helpers/servers/s3-server.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { blocksAndBytes, LONG_AGO, RETENTION, tracesIn } from './operation-checks.js';

const temporal = await temporalForFile();
const s3 = await s3ForFile();
describe.skipIf(!temporal)('operations', { timeout: 240_000 }, () => {
  it.skipIf(!s3)('on S3, previews each command with read-only keys, and then does as it said', async () => {
    const bucket = await s3.createBucket('traces');
    const [block] = addBlocks(bucket, 1, LONG_AGO);
    const [traceID, ...others] = (await tracesIn(bucket)).keys();
    const { host, denied } = await startReadOnlyProxy(s3.endpoint);
    const previewAndRun = async (...args: string[]) => [
      await jsonOf(startTamp([...args, '--dry-run', '--json', ...s3Flags(s3, 'traces', { host })])),
      await jsonOf(startTamp([...args, '--yes', '--json', ...s3Flags(s3, 'traces')], temporal.env)),
    ];
    await jsonOf(startTamp(['run', '--once', '--json', RETENTION, ...s3Flags(s3, 'traces')]));

    const [toRestore, restored] = await previewAndRun('restore', block);
    expect(restored).toMatchObject({ ...toRestore, dryRun: false });
    const [toRedact, redacted] = await previewAndRun('redact', '--trace-id', traceID);
    expect(blocksAndBytes(toRedact)).toEqual([[restored.restoredAs, restored.bytes]]);
    expect([blocksAndBytes(redacted), redacted.retiredBlocks]).toEqual([blocksAndBytes(toRedact), 2]);
    expect([...(await tracesIn(bucket)).keys()]).toEqual(others);
    const output = parseMeta(readFileSync(join(bucket, TENANT, redacted.blocks[0].output, 'meta.json')));
    expect(output.keepUntil).toBe(restored.keepUntil);

    const [{ blocks, objects, bytes }, purged] = await previewAndRun('purge-tenant', TENANT);
    expect(purged).toMatchObject({ blocks, objects, bytes, done: true });
    expect([denied, blocksOf(bucket)]).toEqual([[], { live: [], retired: [], unlisted: [] }]);
  });
});
