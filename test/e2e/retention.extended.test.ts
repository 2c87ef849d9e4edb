import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { DAY } from '../../src/config/units.js';
import { addBlocks, blocksOf, indexOf, scratchFolder } from '../helpers/data/sample-buckets.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = await temporalForFile();
const keeping = (retention: string) =>
  `overrides:\n  billing:\n    compaction: {block_retention: ${retention}}\n    global: {max_bytes_per_trace: 5000000}\n`;

describe.skipIf(!temporal)('a wrong retention', { timeout: 240_000 }, () => {
  /** The tenant `billing` keeps ten years and has one block, 100 days old. Other tenants keep the default 14 days. */
  function deployment() {
    const [bucket, files] = [scratchFolder(), scratchFolder()];
    const [config, overrides] = [join(files, 'tempo.yaml'), join(files, 'overrides.yaml')];
    const setOverrides = (text: string) => (
      writeFileSync(`${overrides}.new`, text),
      renameSync(`${overrides}.new`, overrides)
    );
    const add = (tenantID: string, days: number, count = 1) => {
      const [time, staging] = [new Date(Date.now() - days * DAY).toISOString(), scratchFolder()];
      const blocks = addBlocks(staging, count, { tenantID, startTime: time, endTime: time });
      renameSync(join(staging, tenantID), join(bucket, tenantID));
      return blocks;
    };
    writeFileSync(
      config,
      JSON.stringify({
        storage: { trace: { backend: 'local', local: { path: bucket }, blocklist_poll: '1s' } },
        backend_worker: { compaction: { compacted_block_retention: '4s' } },
        overrides: { per_tenant_override_period: '1s' },
        tamp: { merge: { threads: 1 } },
      }),
    );
    setOverrides(keeping('10y'));
    const [block] = add('billing', 100);
    const dataOf = (id: string) => readFileSync(join(bucket, 'billing', id, 'data.parquet'));
    const stored = (tenant: string) => Object.values(blocksOf(bucket, tenant)).flat();

    const startWithoutOverrides = (...args: string[]) => startTamp([...args, '--config', config], temporal.env);
    const start = (...args: string[]) =>
      startWithoutOverrides(...args, `-overrides.per_tenant_override_config=${overrides}`);
    let witnesses = 0;
    return {
      ...{ bucket, block, data: dataOf(block), dataOf, stored, add, setOverrides, start, startWithoutOverrides },
      async run() {
        const run = start('run');
        await eventually(
          () => readdirSync(join(bucket, 'billing')).includes('tamp-retention-1.json'),
          'the first poll',
        );
        return run;
      },
      /** Returns once a block that was due later than any of billing's has expired and been deleted. */
      async outlastGrace() {
        const tenant = `witness-${++witnesses}`;
        add(tenant, 100);
        await eventually(() => stored(tenant).length === 0, "another tenant's expired block is deleted");
      },
    };
  }

  it('from an overrides file that is cut for a while deletes nothing', async () => {
    const { bucket, block, data, dataOf, setOverrides, run, outlastGrace } = deployment();
    const tamp = await run();
    setOverrides('overrides:\n');
    await tamp.logged(/last good per-tenant overrides stay in force.*nothing follows "overrides:"/);
    expect(blocksOf(bucket, 'billing').live).toEqual([block]);

    // Cut after its second line the file is valid, and says that billing has no entry.
    setOverrides('overrides:\n  billing:\n');
    await tamp.logged(/WARN.*billing.*fell from 87600h to 336h.*tamp confirm-retention billing 336h/);
    await eventually(() => blocksOf(bucket, 'billing').retired.length === 1, 'the block expires');
    await outlastGrace();

    setOverrides(keeping('10y'));
    await eventually(() => indexOf(bucket, 'billing').live.length === 1, 'the block is served again');
    expect(dataOf(indexOf(bucket, 'billing').live[0]).equals(data)).toBe(true);
  });

  it('of six minutes for six months is warned of, and deletes only once it is confirmed', async () => {
    const { bucket, block, stored, setOverrides, run, start, outlastGrace } = deployment();
    const tamp = await run();
    setOverrides(keeping('6m'));
    await tamp.logged(/WARN.*block_retention is 6m, .* six months are 4380h/);
    await eventually(() => blocksOf(bucket, 'billing').retired.length === 1, 'the block expires');
    await outlastGrace();
    expect(await jsonOf(start('run', '--once', '--json'))).toMatchObject({ finished: true, faults: [] });
    expect(stored('billing')).toEqual([block]);

    expect(await jsonOf(start('confirm-retention', 'billing', '6m', '--yes', '--json'))).toMatchObject({ held: true });
    await eventually(() => stored('billing').length === 0, 'the block is deleted');
  });

  it('of one worker takes nothing and stops no work, until the run has it too', async () => {
    const { bucket, block, stored, add, run, startWithoutOverrides, outlastGrace } = deployment();
    const first = await run();
    const worker = startWithoutOverrides('worker', '--json');
    await worker.logged(/WARN.*deletes nothing.*block_retention of billing is 336h here and 87600h in the cycle/);
    await worker.logged(/Worker started/);
    add('shop', 2, 4);
    await outlastGrace();
    await eventually(() => stored('shop').length === 1, 'the blocks are merged, and the inputs deleted');
    expect(await jsonOf(startWithoutOverrides('run', '--once', '--json'))).toMatchObject({ faults: [] });
    expect(blocksOf(bucket, 'billing')).toMatchObject({ live: [block], retired: [] });
    expect(worker.output.stderr).not.toContain('Deleted retired blocks');

    const second = startWithoutOverrides('run');
    await second.logged(/deletes nothing/);
    first.signal('SIGTERM');
    await worker.logged(/no longer destroy more/);
    await eventually(
      () => blocksOf(bucket, 'billing').retired.length === 1,
      'the block expires under the new settings',
    );
  });
});
