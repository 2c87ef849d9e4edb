import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { addBlocks, blocksOf, indexOf, scratchFolder, TENANT } from '../helpers/data/sample-buckets.js';
import { faultsIn, hasChecker } from '../helpers/servers/check-bucket.js';
import { jsonOf, runTamp, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';
import { blocksAndBytes, LONG_AGO, RETENTION, stateOf, tracesIn } from './operation-checks.js';

const temporal = await temporalForFile();
describe.skipIf(!temporal)('operations', { timeout: 240_000 }, () => {
  const start = (bucket: string, ...args: string[]) => startTamp([...args, '--bucket', bucket], temporal.env);
  const tamp = (bucket: string, ...args: string[]) => jsonOf(start(bucket, ...args, '--json'));

  it('redacts with no Temporal running: the blocks of the dry run, that trace only, and no other work', async () => {
    const bucket = scratchFolder();
    addBlocks(bucket, 4);
    const expected = await tracesIn(bucket);
    const [traceID] = expected.keys();
    const file = join(scratchFolder(), 'ids');
    writeFileSync(file, `${traceID.toUpperCase().replace(/^0+/, '')}\nabc\n`);
    const args = ['redact', '--bucket', bucket, '--trace-id-file', file, '--json'];

    const before = stateOf(bucket);
    const preview = await jsonOf(startTamp([...args, '--dry-run']));
    expect(await runTamp(args)).toMatchObject({ code: 2, stderr: expect.stringContaining('give --yes') });
    expect(stateOf(bucket)).toEqual(before);
    expect(preview.blocks).toHaveLength(expected.get(traceID)!.length);

    const report = await jsonOf(startTamp([...args, '--yes']));
    expect(report).toMatchObject({
      done: true,
      retiredBlocks: preview.blocks.length,
      notFound: ['abc'.padStart(32, '0')],
    });
    expect(Date.parse(report.goneBy)).toBeGreaterThan(Date.now() + 3_600_000);
    expect(blocksAndBytes(report)).toEqual(blocksAndBytes(preview));
    expected.delete(traceID);
    expect(await tracesIn(bucket)).toEqual(expected);
    const { live, retired } = blocksOf(bucket);
    expect([live.length, indexOf(bucket)]).toEqual([4, { live, retired }]);
    if (hasChecker) expect(await faultsIn(bucket)).toBe('');

    const refused = await start(bucket, 'restore', retired[0], '--yes').exited;
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('it was redacted') });
  });

  it('redacts through the workers of a run that is compacting', async () => {
    const bucket = scratchFolder();
    addBlocks(bucket, 24);
    const [traceID, ...others] = (await tracesIn(bucket)).keys();
    await tamp(bucket, 'pause', 'compaction');
    const run = start(bucket, 'run');
    await run.logged(/compaction has been paused for all tenants/);
    expect(blocksOf(bucket).live).toHaveLength(24);

    await tamp(bucket, 'resume');
    const redaction = start(bucket, 'redact', '--trace-id', traceID, '--yes', '--json');
    await tamp(bucket, 'trigger');
    expect(await jsonOf(redaction)).toMatchObject({ done: true });
    await run.logged(/Rewrote a block/);
    await run.logged(/Merged \d+ blocks/);
    run.signal('SIGTERM');
    await run.exited;
    expect([...(await tracesIn(bucket)).keys()].sort()).toEqual(others.sort());
  });

  it('is not done while a live block cannot be searched, and still rewrites the others', async () => {
    const bucket = scratchFolder();
    const [sound] = addBlocks(bucket, 1);
    const [traceID] = (await tracesIn(bucket)).keys();
    const [damaged] = addBlocks(bucket, 1);
    writeFileSync(join(bucket, TENANT, damaged, 'data.parquet'), 'garbage');
    const [foreign] = addBlocks(bucket, 1, { format: 'vParquet9' } as object);
    const report = await jsonOf(start(bucket, 'redact', '--trace-id', traceID, '--yes', '--json'), 1);
    expect(report).toMatchObject({ done: false, blocks: [{ block: sound }] });
    expect(report.failures.map(({ block }: { block: string }) => block)).toEqual([damaged, foreign].sort());
  });

  it('restores an expired block once, and then neither expires nor merges it for seven days', async () => {
    const bucket = scratchFolder();
    const blocks = addBlocks(bucket, 2, LONG_AGO);
    const original = await tracesIn(bucket);
    const run = ['run', '--once', '--json', '--bucket', bucket, RETENTION];
    // On a server of its own, since a restore would wait to see whether that run's worker is still there.
    await jsonOf(startTamp(run));
    const before = stateOf(bucket);
    const { bytes } = await tamp(bucket, 'restore', blocks[0], '--dry-run');
    expect([blocksOf(bucket).live, stateOf(bucket)]).toEqual([[], before]);

    const reports = [];
    for (const block of blocks) reports.push(await tamp(bucket, 'restore', block, '--yes'));
    expect(reports[0].bytes).toBe(bytes);
    const copies = reports.map(({ restoredAs }) => restoredAs).sort();
    expect(indexOf(bucket).live).toEqual(copies);
    expect(await tracesIn(bucket)).toEqual(original);
    if (hasChecker) expect(await faultsIn(bucket)).toBe('');

    const plannedIn = async (days: number) => {
      const now = new Date(Date.now() + days * 86_400_000).toISOString();
      const { jobs } = await tamp(bucket, 'plan', RETENTION, '--now', now);
      return jobs
        .flatMap((job: { kind: string; blocks: string[] }) => (job.kind === 'delete' ? [] : job.blocks))
        .sort();
    };
    expect([await plannedIn(6.9), await plannedIn(7.1)]).toEqual([[], copies]);
    const again = await start(bucket, 'restore', blocks[0], '--yes').exited;
    expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining(`already, as ${reports[0].restoredAs}`) });
  });

  it('purges one tenant as the dry run says, and a later run reports what has arrived since', async () => {
    const bucket = scratchFolder();
    const doomed = addBlocks(bucket, 2, { tenantID: 'a' }).sort();
    addBlocks(bucket, 1, { tenantID: 'ab' });
    const [before, neighbour] = [stateOf(bucket), stateOf(join(bucket, 'ab'))];
    const { blocks, objects, bytes } = await tamp(bucket, 'purge-tenant', '--tenant', 'a', '--dry-run');
    for (const args of [['a'], ['--yes'], ['a', '--tenant', 'ab', '--yes'], ['b', '--yes']]) {
      expect((await start(bucket, 'purge-tenant', ...args).exited).code, args.join(' ')).toBe(2);
    }
    expect([blocks, stateOf(bucket)]).toEqual([doomed, before]);

    expect(await tamp(bucket, 'purge-tenant', 'a', '--yes')).toMatchObject({ done: true, blocks, objects, bytes });
    expect(stateOf(bucket).filter(([path]) => `${path}`.startsWith('a/'))).toEqual([]);
    expect(stateOf(join(bucket, 'ab'))).toEqual(neighbour);

    addBlocks(bucket, 1, { tenantID: 'a' });
    const run = start(bucket, 'run', '--once');
    await eventually(() => !run.isRunning(), 'the run ends');
    expect(run.output.stderr).toContain('Blocks have arrived although a was purged');
  });

  it('pauses one kind of work for one tenant, and lets no tenant out of a pause of all', async () => {
    const bucket = scratchFolder();
    for (const tenantID of ['a', 'b']) addBlocks(bucket, 2, { tenantID, ...LONG_AGO });
    const expiring = async () =>
      (await tamp(bucket, 'trigger', '--dry-run', RETENTION)).jobs.map((job: { tenant: string }) => job.tenant);

    const before = stateOf(bucket);
    const { changed } = await tamp(bucket, 'pause', 'retention', '--tenant', 'a', '--dry-run');
    expect([changed, stateOf(bucket)]).toEqual([[{ work: 'retention', tenant: 'a' }], before]);
    expect(await tamp(bucket, 'pause', 'retention', '--tenant', 'a')).toMatchObject({ changed, paused: changed });
    expect(await expiring()).toEqual(['b']);

    await tamp(bucket, 'pause');
    expect((await start(bucket, 'resume', '--tenant', 'a').exited).code).toBe(2);
    expect(await tamp(bucket, 'resume')).toMatchObject({ paused: changed });
    expect(await start(bucket, 'trigger').exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is not running'),
    });
  });
});
