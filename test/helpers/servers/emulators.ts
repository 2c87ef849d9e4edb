import { randomUUID } from 'node:crypto';
import { BlobServiceClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { splitTempoFlags } from '../../../src/cli/options/settings-options.js';
import { requireStorage } from '../../../src/config/settings.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { s3Flags, s3ForFile } from './s3-server.js';
import { answersHttp, startOnFreePort, stoppedWithFile } from './server-rig.js';
import { findAzurite, findFakeGcsServer } from './tools.js';

// No client may look for a cloud's metadata server, here or in a process that a test starts. Azure's has no such
// switch, and looks only when it has no account key.
process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.METADATA_SERVER_DETECTION = 'none';

export const AZURE_KEY = Buffer.from('the key of the test account').toString('base64');
const AZURE_ACCOUNT = 'tamptest';

export interface Emulator {
  host: string;
  newBucket(): Promise<string>;
  /** Tempo's flags for a bucket. `host` may be that of a proxy before the server. */
  flags(bucket: string, options?: { prefix?: string; host?: string }): string[];
}

export function settingsOf(flags: string[]) {
  return requireStorage(loadSettings(splitTempoFlags(flags).tempoFlags, {}));
}

function flagsOf(backend: string, keys: Record<string, string | boolean>) {
  const flags = Object.entries(keys).map(([key, value]) => `-storage.trace.${backend}.${key}=${value}`);
  return [`-storage.trace.backend=${backend}`, ...flags];
}

/** Call it at the top of a test file. A server that cannot be had is undefined, and the others stop with the file. */
export async function startEmulators() {
  const [s3, gcs, azure] = await Promise.all([startS3(), startGcs(), startAzure()]);
  return { s3, gcs, azure };
}

export async function startS3(): Promise<Emulator | undefined> {
  const server = await s3ForFile();
  if (!server) return undefined;
  return {
    host: server.host,
    async newBucket() {
      const name = randomUUID();
      await server.createBucket(name);
      return name;
    },
    flags: (bucket, options) => [...s3Flags(server, bucket, options), `-storage.trace.s3.part_size=${5 << 20}`],
  };
}

export async function startGcs(): Promise<Emulator | undefined> {
  const command = await findFakeGcsServer();
  if (!command) return undefined;
  const server = await startOnFreePort((port) => ({
    command,
    args: ['-scheme=http', '-host=127.0.0.1', `-port=${port}`, '-backend=memory', '-log-level=error'],
    isReady: () => answersHttp(`http://127.0.0.1:${port}/_internal/healthcheck`),
  }));
  const ownHost = stoppedWithFile(server).host;
  return {
    host: ownHost,
    async newBucket() {
      const name = randomUUID();
      const reply = await fetch(`http://${ownHost}/storage/v1/b`, { method: 'POST', body: JSON.stringify({ name }) });
      return ((await reply.json()) as { name: string }).name;
    },
    flags: (bucket_name, { prefix = '', host = ownHost } = {}) =>
      flagsOf('gcs', {
        bucket_name,
        prefix,
        endpoint: `http://${host}/storage/v1/`,
        insecure: true,
        chunk_buffer_size: `${4 << 20}`,
      }),
  };
}

export async function startAzure(): Promise<Emulator | undefined> {
  const script = await findAzurite();
  if (!script) return undefined;
  const switches = ['--disableTelemetry', '--inMemoryPersistence', '--skipApiVersionCheck', '--silent'];
  const server = await startOnFreePort((port) => ({
    command: process.execPath,
    args: [script, '--blobHost', '127.0.0.1', '--blobPort', `${port}`, ...switches],
    env: { AZURITE_ACCOUNTS: `${AZURE_ACCOUNT}:${AZURE_KEY}` },
    isReady: async (output) => output.includes('successfully listens'),
  }));
  const ownHost = stoppedWithFile(server).host;
  const credential = new StorageSharedKeyCredential(AZURE_ACCOUNT, AZURE_KEY);
  const service = new BlobServiceClient(`http://${ownHost}/${AZURE_ACCOUNT}`, credential);
  const account = { storage_account_name: AZURE_ACCOUNT, storage_account_key: AZURE_KEY };
  return {
    host: ownHost,
    newBucket: async () => (await service.createContainer(randomUUID())).containerClient.containerName,
    flags: (container_name, { prefix = '', host = ownHost } = {}) =>
      flagsOf('azure', { ...account, container_name, prefix, endpoint_suffix: host }),
  };
}
