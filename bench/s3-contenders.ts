import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { S3Server } from '../test/helpers/servers/s3-server.js';
import { TEMPO_BIN } from '../test/helpers/servers/tempo.js';
import { addressesOf, checked, type Contender, copyBlocks, type Match, TEMPO, warmedUp } from './contenders.js';
import { childScript, startResident } from './measure.js';
import { startSlowProxy } from './slow-s3.js';
import { measureTempo } from './tempo-compactor.js';
import { TENANT } from './workloads.js';

function s3Keys({ region, accessKey, secretKey }: S3Server, endpoint: string, bucket: string) {
  return {
    bucket,
    endpoint,
    region,
    access_key: accessKey,
    secret_key: secretKey,
    insecure: true,
    forcepathstyle: true,
  };
}

export async function tampOnS3(match: Match, server: S3Server, delayMs: number): Promise<Contender> {
  const proxy = await startSlowProxy(server.endpoint, delayMs);
  const [from, to] = [`in-${delayMs}`, `out-${delayMs}`];
  const [inputs, outputs] = [await server.createBucket(from), await server.createBucket(to)];
  copyBlocks(match.workload, inputs);
  const settingsOf = (bucket: string) => ({
    bucket: `s3://${bucket}`,
    flags: Object.entries(s3Keys(server, proxy.host, bucket)).map(([key, value]) => ({
      name: `storage.trace.s3.${key}`,
      value: String(value),
    })),
  });
  const resident = startResident(childScript('warm-worker.js'), ['2']);

  async function run() {
    rmSync(join(outputs, TENANT), { recursive: true, force: true });
    const measurement = await resident.measure({
      from: settingsOf(from),
      to: settingsOf(to),
      blocks: addressesOf(match.workload),
    });
    return checked(match, outputs, { ...measurement, requests: proxy.takeRequestCount() });
  }
  return warmedUp({ name: `Tamp, ${delayMs} ms added`, run, stop: () => [resident.stop(), proxy.stop()] });
}

export async function tempoOnS3(match: Match, server: S3Server, delayMs: number): Promise<Contender | undefined> {
  if (!TEMPO_BIN) return undefined;
  const proxy = await startSlowProxy(server.endpoint, delayMs);
  const folder = await server.createBucket('tempo');
  async function run() {
    rmSync(join(folder, TENANT), { recursive: true, force: true });
    const storage = { backend: 's3', s3: s3Keys(server, proxy.host, 'tempo') };
    const measurement = await measureTempo(storage, () => copyBlocks(match.workload, folder));
    return checked(match, folder, { ...measurement, requests: proxy.takeRequestCount() });
  }
  return { name: `${TEMPO}, ${delayMs} ms added`, run, stop: proxy.stop };
}
