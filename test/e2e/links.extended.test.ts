import { randomUUID } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, renameSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { addBlocks, blocksOf, indexOf, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';

const temporal = await temporalForFile();
const LONG_AGO = new Date('2020-01-01T00:00:00Z');
const EXPIRED = { startTime: '2020-01-01T00:00:00Z', endTime: '2020-01-01T00:05:00Z' };
const DELETING = [
  '-backend_worker.compaction.block_retention=48h',
  '-storage.trace.empty_tenant_deletion_enabled=true',
  '-storage.trace.empty_tenant_deletion_age=1s',
];

/** Follows no link. */
function pathsIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory() ? [path, ...pathsIn(path)] : [path];
  });
}

const stateOf = (folder: string) => [folder, ...pathsIn(folder)].map((path) => [path, lstatSync(path).mtimeMs]);

function age(folder: string) {
  for (const path of pathsIn(folder)) if (lstatSync(path).isFile()) utimesSync(path, LONG_AGO, LONG_AGO);
}

describe.skipIf(!temporal)('symbolic links in a bucket', { timeout: 240_000 }, () => {
  const start = (bucket: string, ...args: string[]) => startTamp([...args, '--bucket', bucket, '--json'], temporal.env);

  it('are reported, and a run changes nothing behind them or because of them', async () => {
    const [bucket, outside] = [scratchFolder(), scratchFolder()];
    const links: string[] = [];
    const link = (key: string, target: string) => (symlinkSync(target, join(bucket, key)), links.push(key));
    const moveOut = (key: string) => {
      const target = join(outside, randomUUID());
      renameSync(join(bucket, key), target);
      link(key, target);
    };
    const [sound, whole, byMeta, byData, looping] = addBlocks(bucket, 5, EXPIRED);
    for (const key of [whole, `${byMeta}/meta.json`, `${byData}/data.parquet`]) moveOut(`${TENANT}/${key}`);
    link(`${TENANT}/${looping}/loop`, '..');
    link('loop', 'loop');
    addBlocks(bucket, 2, { ...EXPIRED, tenantID: 'moved' });
    moveOut('moved');
    addBlocks(bucket, 1, { ...EXPIRED, tenantID: 'alias' });
    link('twin', 'alias');
    const [only] = addBlocks(bucket, 1, { ...EXPIRED, tenantID: 'hollow' });
    moveOut(`hollow/${only}`);
    for (const file of ['index.json.gz', 'tamp-grace.json']) writeFileSync(join(bucket, 'hollow', file), '');
    [bucket, outside].forEach(age);
    const untouched = [outside, ...[byMeta, byData, looping].map((block) => join(bucket, TENANT, block))];
    const before = untouched.map(stateOf);

    const root = join(scratchFolder(), 'bucket');
    symlinkSync(bucket, root);
    const run = start(root, 'run', '--once', ...DELETING);
    expect(await jsonOf(run)).toMatchObject({ expiredBlocks: 2, faults: [] });
    for (const key of links)
      expect(run.output.stderr).toMatch(new RegExp(`${key}\\b.*symbolic link|symbolic link.*${key}`));
    expect(untouched.map(stateOf)).toEqual(before);
    expect(links.filter((key) => !lstatSync(join(bucket, key)).isSymbolicLink())).toEqual([]);
    expect(pathsIn(bucket).filter((path) => /tamp-(quarantine|orphan|sight|seen)/.test(path))).toEqual([]);
    expect(readdirSync(join(bucket, 'hollow'))).toContain('index.json.gz');
    expect(indexOf(bucket)).toEqual({ live: [byData, looping].sort(), retired: [sound] });

    const { blocks } = await jsonOf(start(root, 'blocks', '--state', 'linked'));
    expect(blocks.map(({ block }: { block: string }) => block).sort()).toEqual(
      [whole, byMeta, byData, looping, only].sort(),
    );
    const verified = await start(root, 'verify').exited;
    expect(JSON.parse(verified.stdout).faults).toEqual([]);
  });

  it('stay when their tenant is purged, with what they lead to', async () => {
    const [bucket, outside] = [scratchFolder(), scratchFolder()];
    addBlocks(bucket, 1);
    const [block] = addBlocks(outside, 1);
    mkdirSync(join(bucket, TENANT, 'notes'));
    symlinkSync(outside, join(bucket, TENANT, 'notes/link'));
    symlinkSync(join(outside, TENANT, block), join(bucket, TENANT, block));
    symlinkSync(join(outside, TENANT), join(bucket, 'other'));
    const before = stateOf(outside);

    const links = [`${TENANT}/${block}`, `${TENANT}/notes/link`].sort();
    expect(await jsonOf(start(bucket, 'purge-tenant', TENANT, '--dry-run'))).toMatchObject({ objects: 4, links });
    expect(await jsonOf(start(bucket, 'purge-tenant', TENANT, '--yes'))).toMatchObject({ objects: 4, done: true });
    const refused = await start(bucket, 'purge-tenant', 'other', '--yes').exited;
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('other is a symbolic link') });
    expect([stateOf(outside), blocksOf(bucket).live]).toEqual([before, [block]]);
  });
});
