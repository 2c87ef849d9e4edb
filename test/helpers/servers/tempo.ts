import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import {
  freePort,
  retryForTakenPort,
  type ServerProcess,
  startServerProcess,
} from '../../../src/workers/local-server/server-process.js';
import { eventually } from '../wait.js';
import { answersHttp, PORT_TRIES } from './server-rig.js';
import { TempoClient } from './tempo-client.js';

const LOOPBACK = '127.0.0.1';

/** Stock Tempo, which the project neither ships nor builds. The suites that need it are optional. */
export const TEMPO_BIN = process.env.TEMPO_BIN || undefined;

export interface TempoProcess extends ServerProcess {
  url: string;
  grpcPort: number;
}

type Configure = (own: { workDir: string; grpcPort: number }) => object;

/** Starts one Tempo process on free loopback ports. `configure` adds the sections that its target needs. */
export async function startTempo(target: string, configure: Configure) {
  if (!TEMPO_BIN) throw new Error('TEMPO_BIN is not set');
  const workDir = await mkdtemp(join(tmpdir(), 'tamp-tempo-'));
  return retryForTakenPort(PORT_TRIES, () => startTempoIn(workDir, target, configure));
}

async function startTempoIn(workDir: string, target: string, configure: Configure): Promise<TempoProcess> {
  const [httpPort, grpcPort] = [await freePort(), await freePort()];
  const inMemory = { kvstore: { store: 'inmemory' } };
  const config = {
    target,
    usage_report: { reporting_enabled: false },
    server: {
      http_listen_address: LOOPBACK,
      http_listen_port: httpPort,
      grpc_listen_address: LOOPBACK,
      grpc_listen_port: grpcPort,
    },
    memberlist: { bind_addr: [LOOPBACK], advertise_addr: LOOPBACK, bind_port: 0 },
    live_store: { ring: { instance_addr: LOOPBACK, ...inMemory }, partition_ring: inMemory },
    ...configure({ workDir, grpcPort }),
  };
  const configFile = join(workDir, 'tempo.yaml');
  await writeFile(configFile, stringify(config, { aliasDuplicateObjects: false }));

  const url = `http://${LOOPBACK}:${httpPort}`;
  const isReady = () => answersHttp(`${url}/${target === 'query-frontend' ? 'metrics' : 'ready'}`);
  const server = await startServerProcess({ command: TEMPO_BIN!, args: [`-config.file=${configFile}`], isReady });
  const stop = () => server.stop().then(() => rm(workDir, { recursive: true, force: true }));
  return { ...server, url, grpcPort, stop };
}

/**
 * A query frontend and a querier over a bucket folder. They learn of blocks from the tenant index alone and write
 * nothing, unless `listBucket` lets them list a bucket that has no index, and write one.
 */
export async function startTempoReader(bucket: string, { listBucket = false, multitenant = false } = {}) {
  const noRangeLimit = { max_duration: '0s', query_backend_after: '0s' };
  const sections = (workDir: string, frontendPort: number) => ({
    multitenancy_enabled: multitenant,
    querier: { frontend_worker: { frontend_address: `${LOOPBACK}:${frontendPort}` } },
    query_frontend: {
      query_end_cutoff: '0s',
      search: { ...noRangeLimit, max_spans_per_span_set: 0 },
      metrics: noRangeLimit,
    },
    storage: {
      trace: {
        backend: 'local',
        local: { path: bucket },
        wal: { path: join(workDir, 'wal') },
        blocklist_poll: '1s',
        blocklist_poll_fallback: listBucket,
      },
    },
  });

  const processes: TempoProcess[] = [];
  const stop = async () => void (await Promise.all(processes.map((each) => each.stop())));
  try {
    const frontend = await startTempo('query-frontend', (own) => sections(own.workDir, own.grpcPort));
    processes.push(frontend);
    const querier = await startTempo('querier', (own) => sections(own.workDir, frontend.grpcPort));
    processes.push(querier);
    // A frontend is ready once a querier has connected to it.
    await eventually(() => answersHttp(`${frontend.url}/ready`), 'the query frontend is ready');
    return { client: new TempoClient(frontend.url), frontend, querier, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** The sum of a Prometheus metric over its labels. */
export async function readMetric(tempo: TempoProcess, name: string) {
  const lines = (await (await fetch(`${tempo.url}/metrics`)).text()).split('\n');
  const samples = lines.filter((line) => line.startsWith(`${name} `) || line.startsWith(`${name}{`));
  return samples.reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(' '))), 0);
}
