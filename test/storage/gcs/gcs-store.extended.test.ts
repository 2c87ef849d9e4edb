import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../../src/storage/open-store.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { settingsOf, startGcs } from '../../helpers/servers/emulators.js';
import { findSystemProgram } from '../../helpers/servers/tools.js';
import { behindProxy, keysOf, upload, useEveryCall } from '../exercise.js';
import { type Behaviour, faithful, type ProxiedRequest, startProxy, storeCertificate } from '../proxy.js';

const KIB = 1024;
const gcs = (await startGcs())!;
const openssl = await findSystemProgram('openssl');
const flag = (key: string, value: unknown) => `-storage.trace.gcs.${key}=${value}`;
const smallChunks = [flag('chunk_buffer_size', 500 * KIB)];
const isChunk = ({ method }: ProxiedRequest) => method === 'PUT';
const jsonReply = (value: object) => ({
  status: 200,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
});
afterEach(() => void vi.unstubAllEnvs());

describe.skipIf(!gcs)('GCS', () => {
  test('default credentials sign every request', async () => {
    const issuer = await startProxy('', async () => jsonReply({ access_token: 'issued-token', expires_in: 3600 }));
    onTestFinished(issuer.stop);
    const [file, credentials] = ['token', 'credentials.json'].map((name) => join(scratchFolder(), name));
    const account = {
      type: 'external_account',
      audience: 'test',
      subject_token_type: 'jwt',
      credential_source: { file },
    };
    writeFileSync(file, 'our-identity');
    writeFileSync(credentials, JSON.stringify({ ...account, token_url: `http://${issuer.host}/token` }));
    vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', credentials);
    // With no project named, the client would ask the gcloud command and then Google.
    vi.stubEnv('GOOGLE_CLOUD_PROJECT', 'test-project');

    const { store, requests } = await behindProxy(gcs, faithful, [flag('insecure', false)]);
    await useEveryCall(store);
    expect(new Set(requests.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer issued-token']));
    expect(issuer.requests[0].body.toString()).toContain('our-identity');
  });

  test.skipIf(!openssl)('insecure sends no credentials and takes any certificate', async () => {
    const proxy = await startProxy(gcs.host, faithful, storeCertificate(openssl!).tls);
    onTestFinished(proxy.stop);
    const flags = [...gcs.flags(await gcs.newBucket()), flag('endpoint', `https://${proxy.host}/storage/v1/`)];
    await useEveryCall(await openStore(settingsOf(flags)));
    expect(proxy.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  });

  test('small and chunked objects get the cache control and metadata', async () => {
    const flags = [...smallChunks, flag('object_cache_control', 'no-cache'), flag('object_metadata', '{"team":"a"}')];
    const { store, bucket } = await behindProxy(gcs, faithful, flags);
    for (const size of [1, 600 * KIB]) await upload(store, `t/${size}`, Buffer.alloc(size));
    const expected = { cacheControl: 'no-cache', metadata: { team: 'a' } };
    const listing = await fetch(`http://${gcs.host}/storage/v1/b/${bucket}/o`);
    expect(await listing.json()).toMatchObject({ items: [expected, expected] });
  });

  test('chunks are multiples of 256 KiB, and one that was kept in part goes on from there', async () => {
    const { store, direct, requests } = await behindProxy(
      gcs,
      (request, forward) => {
        if (request.headers['content-range']?.startsWith('bytes 0-')) {
          const headers = { ...request.headers, 'content-range': 'bytes 0-262143/*', 'content-length': '262144' };
          return forward({ headers, body: request.body.subarray(0, 256 * KIB) });
        }
        return forward();
      },
      smallChunks,
    );
    const content = randomBytes(600 * KIB);
    await upload(store, 't/key', content);
    expect(requests.filter(isChunk).map(({ headers }) => headers['content-range'])).toEqual([
      'bytes 0-524287/*',
      'bytes 262144-524287/*',
      'bytes 524288-614399/614400',
    ]);
    expect(content.equals((await direct.get('t/key', Infinity))!.bytes)).toBe(true);
  });

  test('an upload fails if the store ends up with other bytes', async () => {
    const garble: Behaviour = (request, forward) =>
      forward(isChunk(request) ? { body: Buffer.alloc(request.body.length) } : {});
    const { store } = await behindProxy(gcs, garble, smallChunks);
    await expect(upload(store, 't/key', randomBytes(600 * KIB))).rejects.toThrow('other bytes than we sent');
  });

  test("a low max_retries does not fail a write that meets GCS's limit of one a second", async () => {
    let refusals = 0;
    const throttle: Behaviour = async (_, forward) => (refusals++ < 4 ? { status: 429, body: 'slow down' } : forward());
    const { store, direct } = await behindProxy(gcs, throttle, [flag('max_retries', 1)]);
    await store.put('t/key', Buffer.from('written'));
    expect((await direct.head('t/key'))?.size).toBe(7);
  });

  test('an aborted upload cancels its session', async () => {
    const { store, requests } = await behindProxy(gcs, faithful, smallChunks);
    const started = store.upload('t/key', 0);
    await started.write(Buffer.alloc(600 * KIB));
    await started.abort();
    expect(requests.at(-1)).toMatchObject({ method: 'DELETE', url: expect.stringContaining('upload_id=') });
  });

  test('a download that gives no time still has one', async () => {
    const { store, direct } = await behindProxy(gcs, async (_, forward) => {
      const reply = await forward();
      delete reply.headers!['last-modified'];
      return reply;
    });
    await direct.put('t/key', Buffer.from('x'));
    expect(await store.get('t/key', Infinity)).toMatchObject((await direct.get('t/key', Infinity))!);
  });

  test('pages are joined, and a token that repeats is an error', async () => {
    const paged = await behindProxy(gcs, ({ url }, forward) => forward({ url: `${url}&maxResults=2` }));
    const keys = [...'abcde'].map((name) => `t/${name}`);
    for (const key of keys) await paged.direct.put(key, Buffer.from('x'));
    expect([await keysOf(paged.store), paged.requests.length]).toEqual([keys, 3]);

    const looping = await behindProxy(gcs, async () => jsonReply({ kind: 'storage#objects', nextPageToken: '1' }));
    await expect(keysOf(looping.store)).rejects.toThrow('incomplete');
  });

  test.each([
    [{ daysSinceNoncurrentTime: 1 }, true],
    [{ isLive: false, matchesPrefix: ['other/'] }, false],
    [{ isLive: false, numNewerVersions: 2 }, false],
  ])('a lifecycle rule with %j expires old versions: %s', async (condition, expiresOldVersions) => {
    const bucket = {
      versioning: { enabled: true },
      lifecycle: { rule: [{ action: { type: 'Delete' }, condition }] },
      softDeletePolicy: { retentionDurationSeconds: '604800' },
    };
    const { store } = await behindProxy(gcs, async () => jsonReply(bucket));
    expect(await store.deletionRules!('')).toEqual({
      versioned: true,
      expiresOldVersions,
      locking: false,
      softDeleteDays: 7,
    });
  });
});
