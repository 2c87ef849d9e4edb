import { copyFileSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { TEMPO_BIN } from '../test/helpers/servers/tempo.js';
import { startTemporalServer } from '../test/helpers/servers/temporal-server.js';
import { findTemporal } from '../test/helpers/servers/tools.js';
import type { OutputChecker } from './check-output.js';
import { canPinToOneCore, childScript, type Measurement, measureProcess, startResident, TAMP } from './measure.js';
import { measureTempo } from './tempo-compactor.js';
import { blockFoldersOf, TENANT, WORK, type Workload } from './workloads.js';

/** A resident process has this many unmeasured runs, in which its code is compiled. */
const WARM_UP_RUNS = 10;

export interface Contender {
  name: string;
  run(): Promise<Measurement>;
  stop?(): unknown;
}

export interface Match {
  workload: Workload;
  checker: OutputChecker;
}

export const TEMPO = 'Tempo';
export const DUCKDB = 'DuckDB, one thread';
export const TAMP_PROCESS = 'tamp merge';

export function outputFolder(name: string) {
  return join(WORK, 'outputs', name.replace(/\W+/g, '-'));
}

export function emptied(folder: string) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  return folder;
}

/** The blocks appear all at once, so that a poller never sees only some. */
export function copyBlocks({ blockFolders }: Workload, bucket: string) {
  const staged = emptied(`${bucket}-staged`);
  for (const folder of blockFolders) {
    const target = emptied(join(staged, basename(folder)));
    for (const file of readdirSync(folder)) copyFileSync(join(folder, file), join(target, file));
  }
  renameSync(staged, join(bucket, TENANT));
}

/** Checks each live block of an output bucket, and adds the size of one. */
export async function checked({ checker }: Match, bucket: string, measurement: Measurement) {
  const files = blockFoldersOf(bucket).map((folder) => join(folder, 'data.parquet'));
  for (const file of files) await checker.check(file);
  return { ...measurement, outputBytes: statSync(files[0]).size };
}

function dataFilesOf({ blockFolders }: Workload) {
  return blockFolders.map((folder) => join(folder, 'data.parquet'));
}

export function addressesOf({ blockFolders }: Workload) {
  return blockFolders.map((folder) => ({ tenantID: TENANT, blockID: basename(folder) }));
}

export async function warmedUp(contender: Contender, runs = WARM_UP_RUNS) {
  for (let run = 0; run < runs; run++) await contender.run();
  return contender;
}

export function tempo(match: Match): Contender | undefined {
  if (!TEMPO_BIN) return undefined;
  async function run() {
    const path = emptied(outputFolder(TEMPO));
    return checked(
      match,
      path,
      await measureTempo({ backend: 'local', local: { path } }, () => copyBlocks(match.workload, path)),
    );
  }
  return { name: TEMPO, run };
}

export function duckdb({ workload, checker }: Match): Contender {
  async function run() {
    const out = join(emptied(outputFolder(DUCKDB)), 'sorted.parquet');
    const measurement = await measureProcess(childScript('duckdb.js'), [out, ...dataFilesOf(workload)]);
    await checker.check(out, { isBlock: false });
    return { ...measurement, outputBytes: statSync(out).size };
  }
  return { name: DUCKDB, run };
}

export function floor({ workload }: Match) {
  const resident = startResident(childScript('floor.js'));
  const run = () =>
    resident.measure({ files: dataFilesOf(workload), out: join(emptied(outputFolder('floor')), 'pages') });
  return warmedUp({ name: 'floor', run, stop: resident.stop });
}

export function tampProcess(match: Match, name = TAMP_PROCESS, script = TAMP): Contender {
  async function run() {
    const out = emptied(outputFolder(name));
    return checked(match, out, await measureProcess(script, ['merge', ...match.workload.blockFolders, '--out', out]));
  }
  return { name, run };
}

/** `tamp merge` of another build, whose `dist/cli/main.js` OLDER_TAMP names. */
export function olderTamp(match: Match) {
  const script = process.env.OLDER_TAMP;
  return script ? tampProcess(match, 'older tamp merge', script) : undefined;
}

/** Figures are for each job. `lanes` jobs run at once, and each is followed by others until its lane has run `inARow`. */
export function warmWorker(
  match: Match,
  {
    name = 'Tamp, warm worker',
    threads = 2,
    lanes = 1,
    inARow = 1,
    onOneCore = false,
    spooled = false,
    warmUpRuns = WARM_UP_RUNS,
  } = {},
) {
  if (onOneCore && !canPinToOneCore()) return undefined;
  const resident = startResident(childScript('warm-worker.js'), [String(threads)], { onOneCore });
  async function run() {
    const out = emptied(outputFolder(name));
    const { cpuSeconds, wallSeconds, peakBytes } = await resident.measure({
      from: { bucket: match.workload.bucket, spooled },
      to: { bucket: out, spooled },
      blocks: addressesOf(match.workload),
      lanes,
      inARow,
    });
    const jobs = lanes * inARow;
    return checked(match, out, { cpuSeconds: cpuSeconds / jobs, wallSeconds: wallSeconds / jobs, peakBytes });
  }
  return warmedUp({ name, run, stop: resident.stop }, warmUpRuns);
}

/** A whole `tamp run --once` process against a running Temporal server: start, poll, merge, verify, commit, index. */
export async function throughTemporal(match: Match): Promise<Contender | undefined> {
  const name = 'tamp run --once';
  const binary = await findTemporal();
  if (!binary) return undefined;
  const server = await startTemporalServer(binary);
  let runs = 0;
  async function run() {
    const bucket = emptied(join(emptied(outputFolder(name)), String(runs++)));
    copyBlocks(match.workload, bucket);
    return checked(
      match,
      bucket,
      await measureProcess(TAMP, ['run', '--once', '--bucket', bucket], { TEMPORAL_ADDRESS: server.address }),
    );
  }
  return { name, run, stop: () => server.stop() };
}
