// One soak: real Temporal, S3, Kafka and three Tamp processes, under a steady writer and deliberate failures.
import { mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DefaultLogger, Runtime } from '@temporalio/worker';
import { listQuarantined } from '../../src/commit/blocks/quarantine.js';
import { FolderStore } from '../../src/storage/folder/folder-store.js';
import { openStore } from '../../src/storage/open-store.js';
import { messageOf } from '../../src/support/errors.js';
import { blocksOf, TENANT } from '../helpers/data/sample-buckets.js';
import { Seeded } from '../helpers/seeded.js';
import { faultsIn, hasChecker } from '../helpers/servers/check-bucket.js';
import { createTopic } from '../helpers/servers/kafka-client.js';
import { startKafkaServer } from '../helpers/servers/kafka-server.js';
import { s3Flags, startS3Server } from '../helpers/servers/s3-server.js';
import { startTempoReader, TEMPO_BIN } from '../helpers/servers/tempo.js';
import { s3Settings } from '../storage/s3-settings.js';
import { Fleet, startDurableTemporal } from './fleet.js';
import { IndexWatch, judgeHistories } from './judges.js';
import { PARTITIONS, Querier, Writer } from './traffic.js';
import { within } from './within.js';

const MEMBERS = [0, 1, 2];
/** Longer than the heartbeat timeout, so that the worker wakes as a zombie. */
const FREEZE_MS = 25_000;
const SETTINGS = [
  '-tamp.merge.threads=1',
  '-tamp.block_builder.enabled=true',
  '-block_builder.consume_cycle_duration=5s',
  '-storage.trace.block.version=vParquet4',
  '-storage.trace.blocklist_poll=5s',
  '-backend_worker.compaction.compacted_block_retention=30s',
  '-backend_scheduler.provider.compaction.min_cycle_interval=1s',
  '-backend_scheduler.provider.compaction.compaction.max_compaction_objects=500',
];

export interface SoakOrders {
  folder: string;
  seed: number;
  minutes: number;
  intervalMs: number;
  calm: boolean;
  temporalBinary: string;
  s3Binary: string;
  classPath: string;
}

const options: SoakOrders = JSON.parse(process.argv[2]);
const say = console.log;

async function repeatUntil(deadline: number, pauseMs: number, what: string, step: () => Promise<unknown>) {
  while (Date.now() < deadline) await Promise.all([within(180, what, step()), sleep(pauseMs)]);
}

/** Nothing is stopped or removed here: the servers end with this process, and its parent sees to the rest. */
async function setUp() {
  const { folder } = options;
  const [s3, temporal, kafka] = await Promise.all([
    startS3Server(options.s3Binary),
    startDurableTemporal(options.temporalBinary, folder),
    startKafkaServer(options.classPath),
  ]);
  const topic = await createTopic(kafka.address, PARTITIONS);

  const [bucket, reference] = [await s3.createBucket('traces'), join(folder, 'reference')];
  await mkdir(reference);
  const store = await openStore(s3Settings({ endpoint: s3.host }));
  const writer = new Writer(new Seeded(options.seed), store, new FolderStore(reference));
  await writer.writeBlock();
  const fleet = new Fleet(
    [...SETTINGS, ...s3Flags(s3, 'traces'), ...topic.args],
    temporal.address,
    join(folder, 'tamp.log'),
  );
  await Promise.all(MEMBERS.map((member) => fleet.start(member)));

  const tempo = TEMPO_BIN ? await startTempoReader(bucket) : undefined;
  const querier = tempo && new Querier(new Seeded(options.seed), tempo.client, writer.traces);
  return { bucket, reference, store, temporal, topic, fleet, writer, querier, index: new IndexWatch(bucket) };
}

type Rig = Awaited<ReturnType<typeof setUp>>;

/** Each kind of failure takes its turn, so that even a short soak has them all. */
function failuresFor({ fleet, temporal }: Rig) {
  const random = new Seeded(options.seed);
  const kill = async (member: number) => {
    say(`SIGKILL to member ${member}`);
    await fleet.stop(member, 'SIGKILL');
    await fleet.start(member);
  };
  const freeze = async (member: number) => {
    say(`SIGSTOP to member ${member}`);
    fleet.signal(member, 'SIGSTOP');
    await sleep(FREEZE_MS);
    fleet.signal(member, 'SIGCONT');
  };
  const restartTemporal = async () => {
    say('Restarting Temporal');
    await temporal.stop();
    await temporal.start();
  };
  const kinds = [kill, freeze, restartTemporal, kill, freeze];
  let turn = 0;
  return async () => {
    // Just after a merge is logged, its job is about to commit.
    const [merges, patience] = [fleet.merges, Date.now() + 10_000];
    while (fleet.merges === merges && Date.now() < patience) await sleep(10);
    await kinds[turn++ % kinds.length](random.pick(MEMBERS));
  };
}

/** Resolves to the errors that were logged before the first failure. */
async function underLoad(rig: Rig) {
  const { topic, fleet, writer, querier, index } = rig;
  const durationMs = options.minutes * 60_000;
  const end = Date.now() + durationMs;
  const disturb = async () => {
    await sleep(options.calm ? durationMs : durationMs / 3);
    const whileHealthy = [...fleet.errors];
    await repeatUntil(end, 10_000, 'a failure and its repair', failuresFor(rig));
    return whileHealthy;
  };
  say(
    `Writing for ${options.minutes} minutes${querier ? ', while Tempo is queried' : '; set TEMPO_BIN to query Tempo too'}`,
  );
  const [whileHealthy] = await Promise.all([
    disturb(),
    repeatUntil(end, options.intervalMs, 'writing a block', () => writer.writeBlock()),
    repeatUntil(end, options.intervalMs, 'writing to Kafka', () =>
      writer.produce(topic, Date.now() - end + durationMs),
    ),
    repeatUntil(end, 1000, 'a look at the index', async () => index.look()),
    querier && repeatUntil(end, 300, 'a query of Tempo', () => querier.lookUpSome()),
  ]);
  return whileHealthy;
}

/** Resolves to what went wrong. The rest is judged all the same, since the histories may show why. */
async function finishWork({ fleet }: Rig) {
  say('Finishing the work');
  const ifFailed = (code: number | null) => code !== 0 && `tamp run --once exited ${code}`;
  const faults = [
    await within(240, 'tamp run --once', fleet.runToEnd('run', '--once')).then(ifFailed, messageOf),
    await within(90, 'stopping the processes', fleet.stopAll('SIGTERM')).then(() => false, messageOf),
  ];
  await within(30, 'killing the processes', fleet.stopAll('SIGKILL'));
  return [...faults, ...fleet.deaths, ...fleet.repairs.map((line) => `nothing was broken, and yet: ${line}`)];
}

/** Asking for all would take minutes, and the checker compares them all. */
async function queryAtRest({ querier, writer }: Rig) {
  const traces = [...writer.traces, ...writer.produced].filter((_, n) => !hasChecker || n % 10 === 0);
  // Tempo polls every second.
  if (querier) await sleep(3000).then(() => querier.demand(traces));
}

async function judge(rig: Rig, earlyErrors: string[]) {
  const { bucket, reference, store, temporal, fleet, writer, querier, index } = rig;
  const earlyLookups = querier?.lookups;
  const seconds = 240 + 30 * options.minutes;
  const [histories, spanFaults] = await Promise.all([
    within(seconds, 'replaying the histories', judgeHistories(temporal.address)),
    hasChecker && within(seconds, 'check-bucket', faultsIn(bucket, reference)),
    within(seconds, 'asking Tempo for the traces', queryAtRest(rig)),
  ]);

  const { live, retired, unlisted } = blocksOf(bucket);
  say(
    `Wrote ${writer.blocks} blocks with ${writer.traces.length} traces, and sent ${writer.produced.length} through Kafka. ${fleet.merges} merges left ${live.length} live blocks`,
  );
  say(
    `${retired.length} retired blocks and ${unlisted.length} orphans await their grace. ${fleet.errors.length} errors were logged`,
  );
  for (const error of fleet.errors.slice(0, 5)) say(`  ${error}`);
  say(`Replayed ${histories.replayed} histories. The index was at most ${Math.round(index.oldestMs / 1000)} s old`);
  if (querier) say(`Tempo answered ${querier.lookups} lookups, with ${querier.misses.length} misses`);
  say(
    hasChecker
      ? 'Compared every span with check-bucket'
      : 'check-bucket is not beside the project, so spans are not compared',
  );
  return [
    ...(options.calm ? fleet.errors : earlyErrors).map((line) => `an error in a healthy run: ${line}`),
    ...histories.faults,
    ...index.faults(),
    ...(querier?.misses ?? []),
    ...(await listQuarantined(store, TENANT)).map(({ blockID, reason }) => `${blockID} is quarantined: ${reason}`),
    ...(await readdir(bucket, { recursive: true }))
      .filter((path) => path.endsWith('.flg'))
      .map((path) => `${path} is stranded`),
    fleet.merges === 0 && 'nothing was merged',
    earlyLookups === 0 && 'Tempo found no trace while they were written',
    spanFaults,
  ];
}

async function soak() {
  const rig = await within(240, 'starting', setUp());
  const earlyErrors = await underLoad(rig);
  const ofProcesses = await finishWork(rig);
  const ofResults = await judge(rig, earlyErrors).catch((error: unknown) => [messageOf(error)]);
  return [...ofProcesses, ...ofResults].filter(Boolean);
}

// The parent has gone, by Ctrl-C for instance, and so cannot end this group.
process.on('disconnect', () => process.kill(-process.pid, 'SIGKILL'));
// So that every server keeps its files in this soak's folder.
process.env.TMPDIR = options.folder;
Runtime.install({ logger: new DefaultLogger('ERROR', () => {}), telemetryOptions: { logging: { forward: {} } } });

const faults = await soak().catch((error: unknown) => [messageOf(error)]);
for (const fault of faults.slice(0, 20)) say(`FAULT: ${fault}`);
if (faults.length > 20) say(`And ${faults.length - 20} more faults`);
process.stdout.write('', () => process.exit(faults.length === 0 ? 0 : 1));
