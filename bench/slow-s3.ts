import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { startRelay } from '../test/helpers/servers/s3-relay.js';

const BLOCK_FILE = /[0-9a-f-]{36}\/(data\.parquet|bloom-|index)/;

/** A proxy that delays each request, and counts those for a block's data, bloom shards and index. */
export async function startSlowProxy(endpoint: string, delayMs: number) {
  const agent = new Agent({ keepAlive: true });
  let requests = 0;
  const relay = await startRelay(async ({ url = '' }) => {
    if (BLOCK_FILE.test(url)) requests++;
    if (delayMs > 0) await sleep(delayMs);
    return endpoint;
  }, agent);
  return {
    host: relay.host,
    /** Since the last call. */
    takeRequestCount: () => [requests, (requests = 0)][0],
    stop() {
      relay.stop();
      agent.destroy();
    },
  };
}
