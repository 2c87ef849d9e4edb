// A store whose name only the proxy can resolve, with a certificate from an authority that Node does not know.
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../helpers/data/sample-buckets.js';
import { selfSignedCertificate } from '../helpers/servers/certificate.js';
import { startEmulators } from '../helpers/servers/emulators.js';
import { listenOnLoopback } from '../helpers/servers/server-rig.js';
import { runTamp } from '../helpers/servers/tamp-process.js';
import { findSystemProgram } from '../helpers/servers/tools.js';
import { faithful, startProxy } from '../storage/proxy.js';

const emulators = await startEmulators();
const openssl = await findSystemProgram('openssl');
type Cloud = keyof typeof emulators;

const AT_STORE_TEST: Record<Cloud, string[]> = {
  s3: ['-storage.trace.s3.endpoint=store.test', '-storage.trace.s3.insecure=false', '-storage.trace.s3.region='],
  gcs: ['-storage.trace.gcs.endpoint=https://store.test/storage/v1/', '-storage.trace.gcs.insecure=false'],
  azure: ['-storage.trace.azure.endpoint_suffix=blob.store.test'],
};

/** Sends every tunnel to `target`, whatever it was asked for. */
async function startTunnels(target: string) {
  const asked: string[] = [];
  const server = createServer().on('connect', ({ url, headers }, client) => {
    asked.push(`${url} ${headers['proxy-authorization']}`);
    const store = connect(Number(target.split(':')[1]), '127.0.0.1');
    client.write('HTTP/1.1 200 Connected\r\n\r\n');
    client
      .on('error', () => store.destroy())
      .pipe(store.on('error', () => client.destroy()))
      .pipe(client);
  });
  const { host, stop } = await listenOnLoopback(server);
  onTestFinished(stop);
  return { url: `http://me:hunter2@${host}`, asked };
}

/** Google's own client fetches the token, so this shows that it trusts the authority too. */
async function googleCredentials(tls: object) {
  const body = JSON.stringify({ access_token: 'issued-token', expires_in: 3600 });
  const issuer = await startProxy(
    '',
    async () => ({ status: 200, headers: { 'content-type': 'application/json' }, body }),
    tls,
  );
  onTestFinished(issuer.stop);
  const [file, credentials] = ['token', 'credentials.json'].map((name) => join(scratchFolder(), name));
  const account = {
    type: 'external_account',
    audience: 'test',
    subject_token_type: 'jwt',
    credential_source: { file },
  };
  writeFileSync(file, 'our-identity');
  writeFileSync(credentials, JSON.stringify({ ...account, token_url: `https://${issuer.host}/token` }));
  return { GOOGLE_APPLICATION_CREDENTIALS: credentials, GOOGLE_CLOUD_PROJECT: 'test-project' };
}

async function behindCompanyNetwork(cloud: Cloud) {
  const emulator = emulators[cloud]!;
  const names = 'subjectAltName=DNS:store.test,DNS:*.blob.store.test,IP:127.0.0.1,IP:192.0.2.5';
  const { tls, certFile } = selfSignedCertificate(openssl!, 'store.test', [names]);
  const front = await startProxy(emulator.host, faithful, tls);
  onTestFinished(front.stop);
  const tunnels = await startTunnels(front.host);
  const flags = [...emulator.flags(await emulator.newBucket()), ...AT_STORE_TEST[cloud]];
  const network = { HTTPS_PROXY: tunnels.url, NO_PROXY: '127.0.0.1', ...(await googleCredentials(tls)) };
  const pause = (env: Record<string, string>, ...more: string[]) =>
    runTamp(['pause', 'compaction', ...flags, ...more], { ...network, SSL_CERT_FILE: '', ...env });
  return { front, tunnels, certFile, pause };
}

describe.skipIf(!openssl || Object.values(emulators).includes(undefined))('a company network', () => {
  test.each(['s3', 'gcs', 'azure'] as const)(
    '%s is reached through HTTPS_PROXY, and trusted by SSL_CERT_FILE',
    async (cloud) => {
      const { front, tunnels, certFile, pause } = await behindCompanyNetwork(cloud);
      // Go takes a proxy with no scheme too.
      expect(await pause({ SSL_CERT_FILE: certFile, HTTPS_PROXY: tunnels.url.replace('http://', '') })).toMatchObject({
        code: 0,
        stdout: expect.stringContaining('Paused'),
      });
      expect(front.requests.map(({ method }) => method)).toContain(cloud === 'gcs' ? 'POST' : 'PUT');
      expect(tunnels.asked[0]).toMatch(new RegExp(`store.test:443 Basic ${btoa('me:hunter2')}$`));
    },
  );

  test('a store that is named by its address is checked against that address', async () => {
    const { certFile, pause } = await behindCompanyNetwork('s3');
    const at = (address: string) =>
      pause(
        { SSL_CERT_FILE: certFile },
        `-storage.trace.s3.endpoint=${address}`,
        '-storage.trace.s3.retry_max_attempts=1',
      );
    expect((await at('192.0.2.5')).code).toBe(0);
    expect(await at('192.0.2.6')).toMatchObject({ code: 1, stderr: expect.stringContaining('192.0.2.6') });
  });

  test('SSL_CERT_DIR, NODE_EXTRA_CA_CERTS and tls_ca_path each do as well', async () => {
    const { certFile, pause } = await behindCompanyNetwork('s3');
    const other = selfSignedCertificate(openssl!, 'other.test', []).certFile;
    expect((await pause({ SSL_CERT_DIR: dirname(certFile) })).code).toBe(0);
    expect((await pause({ NODE_EXTRA_CA_CERTS: certFile, SSL_CERT_FILE: other })).code).toBe(0);
    expect((await pause({}, `-storage.trace.s3.tls_ca_path=${certFile}`)).code).toBe(0);
  });

  test('an unknown authority is refused with the remedy, also where tls_ca_path leaves it out', async () => {
    const { front, certFile, pause } = await behindCompanyNetwork('s3');
    const other = selfSignedCertificate(openssl!, 'other.test', []).certFile;
    const once = '-storage.trace.s3.retry_max_attempts=1';
    const refused = { code: 1, stderr: expect.stringMatching(/self-signed certificate.*SSL_CERT_FILE/) };
    expect(await pause({}, once)).toMatchObject(refused);
    expect(await pause({ SSL_CERT_FILE: certFile }, once, `-storage.trace.s3.tls_ca_path=${other}`)).toMatchObject(
      refused,
    );
    expect(front.requests).toEqual([]);
  });

  test('a store that is exempt is reached directly, even if the proxy is of a kind that Tamp cannot use', async () => {
    const { front, certFile, pause } = await behindCompanyNetwork('s3');
    const env = { SSL_CERT_FILE: certFile, HTTPS_PROXY: 'socks5://127.0.0.1:1' };
    expect((await pause(env, `-storage.trace.s3.endpoint=${front.host}`)).code).toBe(0);
    const { stderr } = await pause(env, '-storage.trace.s3.retry_max_attempts=1');
    expect(stderr).toContain('HTTPS_PROXY must be an HTTP or HTTPS proxy');
  });

  test('a store on plain HTTP is reached through HTTP_PROXY', async () => {
    const s3 = emulators.s3!;
    const proxy = await startProxy(s3.host, ({ url }, forward) =>
      forward({ url: url.replace('http://store.test', '') }),
    );
    onTestFinished(proxy.stop);
    const flags = [...s3.flags(await s3.newBucket()), '-storage.trace.s3.endpoint=store.test'];
    const env = { HTTP_PROXY: `http://${proxy.host}`, NO_PROXY: '', no_proxy: '' };
    expect((await runTamp(['pause', 'compaction', ...flags], env)).code).toBe(0);
    expect(proxy.requests.length).toBeGreaterThan(2);
    expect(proxy.requests.filter(({ url }) => !url.startsWith('http://store.test/'))).toEqual([]);
  });
});
