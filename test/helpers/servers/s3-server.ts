import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { answersHttp, startOnFreePort, stoppedWithFile } from './server-rig.js';
import { findVersitygw } from './tools.js';

export type S3Server = Awaited<ReturnType<typeof startS3Server>>;

/** `binary` comes from `findVersitygw`. */
export async function startS3Server(binary: string, accessKey = 'test-access-key', region = 'us-east-1') {
  const root = await mkdtemp(join(tmpdir(), 'tamp-s3-'));
  const secretKey = 'test-secret-key';
  const flags = ['--access', accessKey, '--secret', secretKey, '--health', '/health', '--quiet', '--keep-alive'];
  const { host, stop } = await startOnFreePort((_, host) => ({
    command: binary,
    args: ['--port', host, '--region', region, ...flags, 'posix', root],
    isReady: () => answersHttp(`http://${host}/health`),
  }));
  return {
    host,
    endpoint: `http://${host}`,
    region,
    accessKey,
    secretKey,
    /** Returns the folder in which the server keeps the bucket's objects, as plain files. */
    async createBucket(name: string) {
      await mkdir(join(root, name));
      return join(root, name);
    },
    async stop() {
      await stop();
      await rm(root, { recursive: true, force: true });
    },
  };
}

/** Call it at the top of a test file. It is undefined if it cannot be had, and otherwise stops with the file. */
export async function s3ForFile(accessKey?: string) {
  const binary = await findVersitygw();
  return (binary && stoppedWithFile(await startS3Server(binary, accessKey))) as S3Server;
}

/** Tempo's flags for a bucket on this server. `host` may be that of a proxy before it. */
export function s3Flags(server: S3Server, bucket: string, { prefix = '', host = server.host } = {}) {
  const { region, accessKey, secretKey } = server;
  const keys = { bucket, prefix, endpoint: host, region, access_key: accessKey, secret_key: secretKey };
  const flags = Object.entries({ ...keys, insecure: true, forcepathstyle: true }).filter(([, value]) => value !== '');
  return ['-storage.trace.backend=s3', ...flags.map(([key, value]) => `-storage.trace.s3.${key}=${value}`)];
}
