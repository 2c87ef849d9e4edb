import { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import {
  addBlocks,
  copyFolder,
  indexOf,
  scratchFolder,
  SHARED,
  tempoWrittenBuckets,
  TENANT,
} from '../helpers/data/sample-buckets.js';
import { faultsIn, hasChecker } from '../helpers/servers/check-bucket.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { readMetric, startTempoReader, TEMPO_BIN } from '../helpers/servers/tempo.js';
import type { TempoClient } from '../helpers/servers/tempo-client.js';
import { temporalForFile, type TemporalServer } from '../helpers/servers/temporal-server.js';
import { eventually } from '../helpers/wait.js';

const temporal = (TEMPO_BIN && (await temporalForFile())) as TemporalServer;
const REAL_TRACES = join(SHARED, 'bench/real');

/** Between them they read plain and dedicated columns, lists, and the numbers that a merge computes afresh. */
const SEARCHES = [
  '{}',
  '{ status = error }',
  '{ duration > 50ms } | select(name, kind, resource.service.name)',
  '{ span.http.method != nil } | select(span.http.method)',
  '{ event:name != "" }',
  '{ nestedSetParent < 0 }',
  '{ kind = server } >> { kind = client }',
  '{} > { status = error }',
  '{ traceDuration > 100ms && rootServiceName != "" }',
  '{} | count() > 5',
];

async function askTempo<Answer>(
  bucket: string,
  { listBucket, blocks }: { listBucket: boolean; blocks: number },
  ask: (client: TempoClient) => Promise<Answer>,
) {
  const { client, frontend, querier, stop } = await startTempoReader(bucket, { listBucket });
  try {
    for (const tempo of [frontend, querier]) {
      await eventually(
        async () => (await readMetric(tempo, 'tempodb_blocklist_length')) === blocks,
        'Tempo knows the blocks',
      );
      if (!listBucket) expect(await readMetric(tempo, 'tempodb_blocklist_tenant_index_errors_total')).toBe(0);
    }
    return await ask(client);
  } finally {
    await stop();
  }
}

function answersOf(bucket: string, listBucket: boolean, blocks = 1) {
  return askTempo(bucket, { listBucket, blocks }, async (client) => {
    const searches: Record<string, Awaited<ReturnType<typeof client.search>>> = {};
    for (const query of SEARCHES) searches[query] = await client.search(query);
    const traces: Record<string, unknown[]> = {};
    for (const { traceID } of searches['{}']) traces[traceID] = await client.trace(traceID);
    return {
      searches,
      traces,
      tags: await client.tagNames(),
      services: await client.tagValues('resource.service.name'),
    };
  });
}

/** Those that do not depend on which blocks a trace lies in. To fetch every trace by its id would take minutes. */
async function sampledAnswers(client: TempoClient) {
  const idsOf = async (query: string) => (await client.search(query)).map(({ traceID }) => traceID);
  const [all, failed] = [await idsOf('{}'), await idsOf('{ status = error }')];
  const traces = [];
  for (const traceID of all.filter((_, n) => n % 100 === 0)) traces.push(await client.trace(traceID));
  return { all, failed, traces, services: await client.tagValues('resource.service.name') };
}

describe.skipIf(!temporal)('stock Tempo (set TEMPO_BIN), reading our index', { timeout: 300_000 }, () => {
  it.each(tempoWrittenBuckets())('answers for $name as it does on its own output', async ({ folder }) => {
    const bucket = copyFolder(join(folder, 'input'));
    const report = await jsonOf(startTamp(['run', '--once', '--json', '--bucket', bucket], temporal.env));
    // Tempo also looks for a trace in blocks that were retired within the last two polls, here two seconds.
    await sleep(3000);

    const ours = await answersOf(bucket, false);
    const tempos = await answersOf(copyFolder(join(folder, 'tempo-output')), true);
    expect(Object.values(tempos.traces).filter((spans) => spans.length > 0)).toHaveLength(report.merged.tracesOut);
    expect(tempos.tags).toContain('resource.service.name');
    expect(ours.tags).toEqual(tempos.tags);
    expect(ours.services).toEqual(tempos.services);
    for (const query of SEARCHES) expect(ours.searches[query], query).toEqual(tempos.searches[query]);
    expect(ours.traces).toEqual(tempos.traces);
  });

  it.skipIf(!existsSync(REAL_TRACES))('answers for 8 MB of real traces as it did before the run', async () => {
    const bucket = copyFolder(REAL_TRACES);
    const report = await jsonOf(startTamp(['run', '--once', '--json', '--bucket', bucket], temporal.env));
    await sleep(3000);

    const before = await askTempo(copyFolder(REAL_TRACES), { listBucket: true, blocks: 4 }, sampledAnswers);
    expect(before.all).toHaveLength(report.merged.tracesOut);
    expect(before.traces.filter((spans) => spans.length === 0)).toEqual([]);
    expect(await askTempo(bucket, { listBucket: false, blocks: 1 }, sampledAnswers)).toEqual(before);
    if (hasChecker) expect(await faultsIn(bucket, REAL_TRACES)).toBe('');
  });

  it('finds every trace after the output was cut, and its inputs came back', async () => {
    const [{ folder }] = tempoWrittenBuckets();
    const bucket = copyFolder(join(folder, 'input'));
    const run = (code: number) =>
      jsonOf(startTamp(['run', '--once', '--json', '--bucket', bucket], temporal.env), code);
    await run(0);
    truncateSync(join(bucket, TENANT, indexOf(bucket).live[0], 'data.parquet'), 100);
    await run(1);
    await sleep(3000);

    const { traces } = await answersOf(copyFolder(join(folder, 'tempo-output')), true);
    expect((await answersOf(bucket, false)).traces).toEqual(traces);
  });

  it('finds the same traces in the shards of a split', async () => {
    const [{ folder }] = tempoWrittenBuckets();
    const bucket = copyFolder(join(folder, 'input'));
    const split = ['-tamp.strategy=split-and-merge', '-tamp.split_and_merge.shards=3'];
    await jsonOf(startTamp(['run', '--once', '--json', '--bucket', bucket, ...split], temporal.env));
    await sleep(3000);

    const { traces } = await answersOf(copyFolder(join(folder, 'tempo-output')), true);
    expect(Object.keys(traces).length).toBeGreaterThan(3);
    expect((await answersOf(bucket, false, 3)).traces).toEqual(traces);
  });

  it('finds a restored block again, and of its traces all but one that is then redacted', async () => {
    const bucket = scratchFolder();
    const [block] = addBlocks(bucket, 1);
    const expected = (await answersOf(copyFolder(bucket), true)).traces;
    const [redacted] = Object.keys(expected);
    const tamp = (...args: string[]) => jsonOf(startTamp([...args, '--json', '--bucket', bucket], temporal.env));
    const meta = join(bucket, TENANT, block, 'meta.json');
    const tampRetired = { version: 1, job: 'old', reason: 'expire', successors: [] };
    const marker = JSON.stringify({ ...JSON.parse(readFileSync(meta, 'utf8')), tampRetired });
    writeFileSync(join(bucket, TENANT, block, 'meta.compacted.json'), marker);
    rmSync(meta);

    await tamp('restore', block, '--yes');
    await sleep(3000);
    expect((await answersOf(bucket, false)).traces).toEqual(expected);

    await tamp('redact', '--trace-id', redacted, '--yes');
    await sleep(3000);
    delete expected[redacted];
    expect((await answersOf(bucket, false)).traces).toEqual(expected);
  });
});
