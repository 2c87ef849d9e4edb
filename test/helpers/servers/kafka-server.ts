import { execFile } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import {
  freePort,
  retryForTakenPort,
  type ServerProcess,
  startServerProcess,
} from '../../../src/workers/local-server/server-process.js';
import { PORT_TRIES } from './server-rig.js';

const run = promisify(execFile);
const JAVA_OPTIONS = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx512m'];
const CLUSTER_ID = 'AAAAAAAAAAAAAAAAAAAAAg';
const READY_LOGGER = 'org.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer';

export interface KafkaOptions {
  /** Beside the plain listener: by name, the security protocol of each. */
  listeners?: Record<string, string>;
  properties?: Record<string, string | number>;
  /** For `kafka-storage format`. */
  formatArgs?: string[];
  /** Makes this a second broker of that server's cluster. */
  joins?: { controllerPort: number };
}

export type KafkaServer = Awaited<ReturnType<typeof startKafkaServer>>;

/** A real broker on loopback ports. `classPath` comes from `findKafka`. */
export async function startKafkaServer(classPath: string, options: KafkaOptions = {}) {
  const folder = await mkdtemp(join(tmpdir(), 'tamp-kafka-'));
  return retryForTakenPort(PORT_TRIES, () => startBroker(classPath, folder, options));
}

async function startBroker(classPath: string, folder: string, options: KafkaOptions) {
  // What an earlier try formatted cannot be formatted again.
  await rm(join(folder, 'data'), { recursive: true, force: true });
  const protocols = { PLAINTEXT: 'PLAINTEXT', ...options.listeners, CONTROLLER: 'PLAINTEXT' };
  const ports: Record<string, number> = {};
  for (const name of Object.keys(protocols)) ports[name] = await freePort();
  const controllerPort = options.joins?.controllerPort ?? ports.CONTROLLER;
  if (options.joins) delete ports.CONTROLLER;

  const listed = (pairs: object, between: string) => Object.entries(pairs).map((pair) => pair.join(between));
  const properties = {
    'process.roles': options.joins ? 'broker' : 'broker,controller',
    'node.id': options.joins ? 2 : 1,
    'controller.quorum.voters': `1@127.0.0.1:${controllerPort}`,
    'controller.listener.names': 'CONTROLLER',
    listeners: listed(ports, '://127.0.0.1:').join(','),
    'listener.security.protocol.map': listed(protocols, ':').join(','),
    'log.dirs': join(folder, 'data'),
    // Replayed records keep their old timestamps, and some tests send future ones.
    'log.retention.ms': -1,
    'log.message.timestamp.after.max.ms': Number.MAX_SAFE_INTEGER,
    'log.cleaner.dedupe.buffer.size': 2 ** 21,
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'message.max.bytes': 2 ** 24,
    'auto.create.topics.enable': 'false',
    ...options.properties,
  };
  const file = join(folder, 'server.properties');
  await writeFile(file, listed(properties, '=').join('\n'));
  const java = [...JAVA_OPTIONS, '-cp', classPath];
  const format = ['kafka.tools.StorageTool', 'format', '-t', CLUSTER_ID, '-c', file, ...(options.formatArgs ?? [])];
  await run('java', [...java, ...format]);

  const launch = () =>
    startServerProcess({
      command: 'java',
      args: [...java, '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn', `-D${READY_LOGGER}=info`, 'kafka.Kafka', file],
      isReady: async (output) => output.includes('Kafka Server started'),
    });
  let server: ServerProcess = await launch();
  return {
    address: `127.0.0.1:${ports.PLAINTEXT}`,
    addressOf: (listener: string) => `127.0.0.1:${ports[listener]}`,
    controllerPort,
    /** Ends the broker as a service manager would, and starts it again on the same data. */
    async restart() {
      process.kill(server.pid, 'SIGTERM');
      await server.ended;
      server = await launch();
    },
    stop: () => server.stop().then(() => rm(folder, { recursive: true, force: true })),
  };
}
