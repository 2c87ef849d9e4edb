// Times `tamp restore --expired-since` on many small blocks, from the command's start to its end.
// Usage: npm run build && npx tsx bench/restore.ts [BLOCKS] [folder|s3]

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { addBlocks, blocksOf, indexOf, TENANT } from '../test/helpers/data/sample-buckets.js';
import { s3Flags, startS3Server } from '../test/helpers/servers/s3-server.js';
import { findTemporal, findVersitygw } from '../test/helpers/servers/tools.js';
import { TAMP } from './measure.js';

const REPORT_USAGE = join(import.meta.dirname, 'children/report-usage.cjs');
const [count, only] = [Number(process.argv[2] ?? 1000), process.argv[3]];
const scratch = mkdtempSync(join(tmpdir(), 'tamp-bench-restore-'));
const env = { ...process.env, TEMPORAL_ADDRESS: undefined, TEMPORAL_CLI_PATH: await findTemporal() };

/** The CPU is that of the command alone, without the servers of Temporal and S3. */
async function tamp(args: string[]) {
  const all = ['--require', REPORT_USAGE, TAMP, ...args, '--json', '--data-dir', mkdtempSync(join(scratch, 'data-'))];
  const child = spawn(process.execPath, all, { env, stdio: ['ignore', 'pipe', 'pipe', 'pipe'] });
  const outputs = Promise.all(child.stdio.slice(1).map((stream) => text(stream as Readable)));
  const [[code], [answer, log, usage]] = await Promise.all([once(child, 'close'), outputs]);
  if (code !== 0) throw new Error(`tamp ${args[0]} exited ${code}:\n${log}${answer}`);
  return { report: JSON.parse(answer), cpuSeconds: JSON.parse(usage).cpuSeconds as number };
}

/** `folder` is where the store keeps the bucket's files. */
async function measure(name: string, folder: string, flags: string[]) {
  const blocks = addBlocks(folder, count, { startTime: '2020-01-01T00:00:00Z', endTime: '2020-01-01T00:05:00Z' });
  await tamp(['run', '--once', '-backend_worker.compaction.block_retention=48h', ...flags]);
  if (blocksOf(folder).retired.length !== count) throw new Error('not every block has expired');

  const start = performance.now();
  const { report, cpuSeconds } = await tamp(['restore', '--expired-since', '1h', '--yes', ...flags]);
  const seconds = (performance.now() - start) / 1000;

  const dataOf = (block: string) => readFileSync(join(folder, TENANT, block, 'data.parquet'));
  const copies: { block: string; restoredAs: string; bytes: number }[] = report.blocks;
  const isRight =
    `${copies.map(({ block }) => block).sort()}` === `${blocks.sort()}` &&
    `${copies.map(({ restoredAs }) => restoredAs).sort()}` === `${indexOf(folder).live}` &&
    copies.every(({ block, restoredAs }) => dataOf(block).equals(dataOf(restoredAs)));
  if (!isRight) throw new Error('the index does not hold one true copy of each block');
  const kilobytes = copies.reduce((sum, { bytes }) => sum + bytes, 0) / count / 1000;
  console.log(
    `${name}: ${count} blocks of ${kilobytes.toFixed(0)} kB restored in ${seconds.toFixed(1)} s, with ${cpuSeconds.toFixed(1)} s of CPU`,
  );
}

try {
  if (only !== 's3') await measure('folder', join(scratch, 'bucket'), ['--bucket', join(scratch, 'bucket')]);
  if (only !== 'folder') {
    const s3 = await startS3Server((await findVersitygw())!);
    await measure('S3', await s3.createBucket('traces'), s3Flags(s3, 'traces')).finally(() => s3.stop());
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
