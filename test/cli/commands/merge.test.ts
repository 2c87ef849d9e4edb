import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { blocksIn, meaningOf, rowsOf } from '../../helpers/data/read-block.js';
import { blocksOf, copyFolder, FIXTURE_BUCKETS, scratchFolder, TENANT } from '../../helpers/data/sample-buckets.js';
import { jsonOf, runTamp, startTamp } from '../../helpers/servers/tamp-process.js';

const REPLICATED = join(FIXTURE_BUCKETS, 'vparquet4-replicated');
const foldersOf = (bucket: string) => blocksOf(bucket).live.map((id) => join(bucket, TENANT, id));
const inputs = foldersOf(join(REPLICATED, 'input'));

test('merges folders of any name, and leaves them alone', async () => {
  const [copies, out] = [inputs.map((folder) => copyFolder(folder)), scratchFolder()];
  const summary = await jsonOf(startTamp(['merge', ...copies, '--out', out, '--json']));
  expect(summary).toMatchObject({ tenant: TENANT, tracesOut: 40, spansOut: 404, duplicateSpans: 782, drops: [] });
  expect(readdirSync(summary.path).sort()).toEqual(['bloom-0', 'data.parquet', 'index', 'meta.json']);
  const [ours, tempos] = [blocksIn(out)[0], blocksIn(join(REPLICATED, 'tempo-output'))[0]];
  expect((await rowsOf(ours)).map(meaningOf)).toEqual((await rowsOf(tempos)).map(meaningOf));
  expect(readdirSync(copies[0])).toEqual(readdirSync(inputs[0]));
});

test('shows people a summary', async () => {
  const { code, stdout } = await runTamp(['merge', ...inputs, '--out', scratchFolder()]);
  expect(code).toBe(0);
  expect(stdout).toMatch(/Blocks\W+4\W+1[^]*Duplicate spans\W+782\W+0[^]*Wrote /);
});

test('a damaged input exits 1, is named, and leaves no output', async () => {
  const [damaged, out] = [copyFolder(inputs[1]), scratchFolder()];
  writeFileSync(join(damaged, 'data.parquet'), readFileSync(join(damaged, 'data.parquet')).fill(0, 30_000, 30_100));
  const { code, stderr } = await runTamp(['merge', inputs[0], damaged, '--out', out]);
  expect([code, readdirSync(out)]).toEqual([1, []]);
  expect(stderr).toContain(`block ${blocksOf(join(REPLICATED, 'input')).live[1]}: data.parquet: column`);
});

test.each([
  ['a bucket for a block', [REPLICATED], /has no meta.json. Name block folders/],
  ['a file for a block', [join(inputs[0], 'meta.json')], /has no meta.json/],
  ['a block twice', [inputs[0], inputs[0]], /named twice/],
  [
    'two formats',
    [inputs[0], foldersOf(join(FIXTURE_BUCKETS, 'vparquet5-plain/input'))[0]],
    /formats differ \(vParquet4 and vParquet5\)/,
  ],
])('%s is bad usage', async (_, folders, message) => {
  expect(await runTamp(['merge', ...folders, '--out', scratchFolder()])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});
