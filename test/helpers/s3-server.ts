import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { answersHttp, freePort, startServerProcess } from '../../src/workers/local-server/server-process.js';

export type S3Server = Awaited<ReturnType<typeof startS3Server>>;

/** `binary` comes from `findVersitygw`. */
export async function startS3Server(binary: string, accessKey = 'test-access-key') {
  const root = await mkdtemp(join(tmpdir(), 'tamp-s3-'));
  const host = `127.0.0.1:${await freePort()}`;
  const secretKey = 'test-secret-key';
  const flags = ['--port', host, '--access', accessKey, '--secret', secretKey, '--health', '/health'];
  const server = await startServerProcess({
    command: binary,
    args: [...flags, '--quiet', '--keep-alive', 'posix', root],
    isReady: () => answersHttp(`http://${host}/health`),
  });
  return {
    host,
    endpoint: `http://${host}`,
    region: 'us-east-1',
    accessKey,
    secretKey,
    /** Returns the folder in which the server keeps the bucket's objects, as plain files. */
    async createBucket(name: string) {
      await mkdir(join(root, name));
      return join(root, name);
    },
    async stop() {
      await server.stop();
      await rm(root, { recursive: true, force: true });
    },
  };
}

/** Tempo's flags for a bucket on this server. `host` may be that of a proxy before it. */
export function s3Flags(server: S3Server, bucket: string, { prefix = '', host = server.host } = {}) {
  const { region, accessKey, secretKey } = server;
  const keys = { bucket, prefix, endpoint: host, region, access_key: accessKey, secret_key: secretKey };
  const flags = Object.entries({ ...keys, insecure: true, forcepathstyle: true }).filter(([, value]) => value !== '');
  return ['-storage.trace.backend=s3', ...flags.map(([key, value]) => `-storage.trace.s3.${key}=${value}`)];
}
