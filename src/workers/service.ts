import { newWorkerID } from '../activities/cluster.js';
import { listRootFolders } from '../commit/poll/tenants.js';
import { requireStorage } from '../config/settings.js';
import { openStore } from '../storage/open-store.js';
import { logger } from '../support/logger.js';
import { tempo } from '../tempo/database.js';
import type { TempoSettingsSource } from '../tempo/settings/settings.js';
import { type BucketWorker, startBucketWorker } from './bucket-worker.js';
import type { BlockBuilder, BlockBuilderOptions } from './builder/block-builder.js';
import { CycleKeeper } from './cycle/cycle-keeper.js';
import { watchCycleSettings } from './cycle/cycle-lead.js';
import { httpRoutes } from './http/http-routes.js';
import { type HttpServer, serveHttp } from './http/http-server.js';
import { type CycleNames, cycleNamesOf } from './identity/bucket-name.js';
import { establishIdentity, IdentityGuard, lookForCopy } from './identity/identity-guard.js';
import { type Ownership, takeOwnership } from './identity/ownership.js';
import { freePort } from './local-server/server-process.js';
import { requireTicket } from './on-request/ticket.js';
import { repeat, type Repeating } from './repeat.js';
import type { Admit } from './temporal/admission.js';
import type { Temporal } from './temporal/connection.js';
import { reachTemporal } from './temporal/reach-temporal.js';
import { startMerger } from './threads/merge-pool.js';
import { startWatchdog } from './watchdog/watchdog.js';

const TEND_EVERY_MS = 30_000;

export interface ServiceOptions {
  settings: TempoSettingsSource;
  dataDir?: string;
  role: 'run' | 'run-once' | 'worker';
}

/** A process's hold on one bucket and on Temporal. */
export interface Service {
  bucketUrl: string;
  readonly cycleId: string;
  cycle: CycleKeeper;
  temporal: Temporal;
  /** Absent if `tamp.http.listen` is off. */
  pageUrl?: string;
  /** Its `broken` also aborts if another Tamp takes the bucket over, or the address leads to another bucket. */
  startWorker(): Promise<BucketWorker>;
  hasWorker(): boolean;
  /** Absent unless the block-builder is on. It does nothing until it is told to. */
  builder?: BlockBuilder;
}

/** Whatever `use` does, the worker is drained and the local server stopped before this returns. */
export async function withService<Result>(
  { settings, dataDir, role }: ServiceOptions,
  use: (service: Service) => Promise<Result>,
): Promise<Result> {
  const storage = requireStorage(settings.current());
  const store = await openStore(storage);
  // A wrong path or key is told here, and not minutes later from inside a retried activity.
  await listRootFolders({ store, database: tempo });

  const mayStartServer = role !== 'worker';
  const { merge, http } = settings.current();
  const sdkMetricsAddress = http.listen === 'off' ? undefined : `127.0.0.1:${await freePort()}`;
  const temporal = await reachTemporal(storage, { dataDir, mayStartServer, sdkMetricsAddress });
  const merger = startMerger(merge);
  const site = { temporal, store };
  const namesOf = (identity: string): CycleNames => cycleNamesOf(storage, identity, settings.current().dispatch.cycle);

  let worker: BucketWorker | undefined;
  let builder: BlockBuilder | undefined;
  let ownership: Ownership | undefined;
  let server: HttpServer | undefined;
  let settingsWatch: Repeating | undefined;
  const tasks: Repeating[] = [];
  try {
    const identity = await establishIdentity(site, (each) => namesOf(each).queue);
    const cycle = new CycleKeeper(site, namesOf(identity));
    await cycle.find();
    const { usualId, queue } = cycle.names;
    const workerID = newWorkerID();
    const guard = new IdentityGuard(store, identity, workerID);
    const admit: Admit = (step) => guard.checkLately().then(() => requireTicket(store, step));

    if (sdkMetricsAddress) {
      const place = followingCycle(cycle, { ...temporal, uiUrl: http.temporalUi || temporal.uiUrl });
      const state = { worker: () => worker, isReporter: () => ownership?.isReporter() ?? false };
      const self = { store, settings, place, sdkMetricsAddress, checkBucket: guard.checkLately, ...state };
      server = await serveHttp(http.listen, httpRoutes(self));
      logger.info({ url: server.url }, 'Serving the web page and /metrics');
    }
    // `tamp run` goes first, since Tempo's alerts look for the backlog in the scheduler's container.
    const reports = server && { cycle: usualId, rank: mayStartServer ? 0 : 1 };
    // The lease is what tells this bucket from one that is put in its place, so it must not be written there.
    ownership = await takeOwnership(guard.checkedStore(), temporal, { reports, worker: workerID, queue });
    const { isSenior, lost } = ownership;
    settingsWatch = await watchCycleSettings(guard.checkedStore(), settings, role);
    builder = await openBuilder({ ...site, settings, identity, admit });
    const queues = builder ? [queue, builder.workflowQueue] : [queue];
    tasks.push(startWatchdog({ client: temporal.client, queues, cycle, patrols: isSenior }));

    const startWorker = async (): Promise<BucketWorker> => {
      const parts = { ...site, settings, merger, clock: Date.now, taskQueue: queue, workerID, admit };
      worker = await startBucketWorker(followingCycle(cycle, parts));
      const { address, uiUrl: ui } = temporal;
      const fields = { bucket: store.url, identity, cycle: cycle.id, threads: merge.threads, temporal: address, ui };
      logger.info(fields, 'Worker started');
      tasks.push(
        repeat(TEND_EVERY_MS, 'Could not look for other workers at this address', async (stopped) => {
          if (!isSenior()) return;
          await guard.check();
          await lookForCopy(site, identity, queue, stopped);
          await cycle.tend(stopped);
        }),
      );
      return {
        ...worker,
        broken: AbortSignal.any([worker.broken, lost, guard.lost, ...(builder ? [builder.broken] : [])]),
      };
    };
    const hasWorker = (): boolean => worker !== undefined;
    const service = { bucketUrl: store.url, cycle, temporal, pageUrl: server?.url, startWorker, hasWorker, builder };
    return await use(followingCycle(cycle, service));
  } finally {
    await Promise.all(tasks.map((task) => task.stop()));
    await builder?.stop();
    await worker?.drain();
    await settingsWatch?.stop();
    await ownership?.release();
    await server?.stop();
    await merger.close();
    await temporal.close();
  }
}

/** Adds a `cycleId` that is always the present one. */
function followingCycle<Fields extends object>(
  cycle: CycleKeeper,
  fields: Fields,
): Fields & { readonly cycleId: string } {
  return {
    ...fields,
    get cycleId() {
      return cycle.id;
    },
  };
}

/** The Kafka client is loaded only by a process that builds. */
async function openBuilder(options: BlockBuilderOptions): Promise<BlockBuilder | undefined> {
  const { builder, onlyTenants } = options.settings.current();
  if (!builder) return undefined;
  if (onlyTenants.length > 0) {
    logger.warn('No blocks are built under --tenant, since a partition holds the records of all tenants.');
    return undefined;
  }
  const { BlockBuilder } = await import('./builder/block-builder.js');
  return new BlockBuilder(options, builder);
}
