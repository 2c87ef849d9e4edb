import { join } from 'node:path';
import { freePort } from '../../../src/workers/local-server/server-process.js';
import { startTempo } from './tempo.js';

const LOOPBACK = '127.0.0.1';

export type TempoRing = Awaited<ReturnType<typeof startTempoRing>>;

/**
 * A live-store, which is needed only because it puts partition 0 on the ring from which Tempo's distributor and
 * block-builder learn of it. It reads `idleTopic`, so that it does no work.
 */
export async function startTempoRing(kafkaAddress: string, idleTopic: string) {
  const joinPort = await freePort();
  const member = (gossipPort: number, workDir: string, topic: string, bucket = join(workDir, 'bucket')) => ({
    memberlist: {
      bind_addr: [LOOPBACK],
      bind_port: gossipPort,
      advertise_addr: LOOPBACK,
      advertise_port: gossipPort,
      join_members: [`${LOOPBACK}:${joinPort}`],
      gossip_interval: '200ms',
    },
    ingest: { kafka: { address: kafkaAddress, topic, auto_create_topic_enabled: false } },
    live_store: {
      ring: { instance_addr: LOOPBACK, instance_id: 'live-store-0' },
      partition_ring: { min_partition_owners_duration: '1s' },
      wal: { path: join(workDir, 'live-store') },
      shutdown_marker_dir: join(workDir, 'marker'),
    },
    storage: { trace: { backend: 'local', local: { path: bucket }, wal: { path: join(workDir, 'wal') } } },
  });
  const liveStore = await startTempo('live-store', ({ workDir }) => member(joinPort, workDir, idleTopic));

  return {
    async startDistributor(topic: string) {
      const [gossipPort, otlpPort] = [await freePort(), await freePort()];
      const receivers = { otlp: { protocols: { http: { endpoint: `${LOOPBACK}:${otlpPort}` } } } };
      const distributor = await startTempo('distributor', ({ workDir }) => ({
        ...member(gossipPort, workDir, topic),
        distributor: { ring: { instance_addr: LOOPBACK }, receivers },
      }));
      return { ...distributor, otlpUrl: `http://${LOOPBACK}:${otlpPort}/v1/traces` };
    },
    async startBuilder(topic: string, bucket: string) {
      const gossipPort = await freePort();
      return startTempo('block-builder', ({ workDir }) => ({
        ...member(gossipPort, workDir, topic, bucket),
        block_builder: {
          instance_id: 'block-builder-0',
          partitions_per_instance: 1,
          // It sleeps this long if it starts before it has heard of the partition.
          consume_cycle_duration: '5s',
          wal: { path: join(workDir, 'block-builder') },
        },
      }));
    },
    stop: liveStore.stop,
  };
}
