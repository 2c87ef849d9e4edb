import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import type { ServerOptions } from 'node:https';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { S3Settings } from '../../../src/config/settings.js';
import { DeleteLockedError, StoreFullError } from '../../../src/storage/object-store.js';
import { createS3Client } from '../../../src/storage/s3/s3-client.js';
import { S3Store } from '../../../src/storage/s3/s3-store.js';
import { s3ForFile } from '../../helpers/servers/s3-server.js';
import { findSystemProgram } from '../../helpers/servers/tools.js';
import { keysOf, MIB, upload, useEveryCall } from '../exercise.js';
import { type Behaviour, faithful, s3Error, startProxy, storeCertificate } from '../proxy.js';
import { s3Settings } from '../s3-settings.js';

const server = await s3ForFile();
const openssl = await findSystemProgram('openssl');

async function setUp(behave: Behaviour, changes: Partial<S3Settings> = {}, { tls }: { tls?: ServerOptions } = {}) {
  const bucket = randomUUID();
  const folder = await server!.createBucket(bucket);
  const proxy = await startProxy(server!.host, behave, tls);
  onTestFinished(proxy.stop);
  const directly = s3Settings({ endpoint: server!.host, bucket });
  const settings = { ...directly, endpoint: proxy.host, ...changes };
  const openUploads = async () =>
    (await createS3Client(directly).send(new ListMultipartUploadsCommand({ Bucket: bucket }))).Uploads ?? [];
  return {
    store: new S3Store(settings),
    direct: new S3Store(directly),
    settings,
    folder,
    openUploads,
    ...proxy,
  };
}

describe.skipIf(!server)('requests', () => {
  test('bodies carry Content-MD5, and no call needs checksum headers or a batch delete', async () => {
    const { store, requests } = await setUp(faithful);
    await useEveryCall(store);
    expect(requests.filter(({ method, headers }) => method === 'PUT' && !headers['content-md5'])).toEqual([]);
    expect(requests.flatMap(({ headers }) => Object.keys(headers)).join()).not.toMatch(/checksum|trailer/);
    expect(requests.filter(({ url }) => url.includes('?delete'))).toEqual([]);
  });

  test('a refusal is not retried, names the request, and holds no secret', async () => {
    const { store, requests } = await setUp(faithful, { secretKey: 'wrong-secret' });
    const error = await store.get('t/key', Infinity).catch((error) => error);
    expect(error.message).toMatch(/^GET s3:\/\/[\w-]+\/t\/key failed: 403 SignatureDoesNotMatch/);
    expect(inspect(error)).not.toMatch(/wrong-secret|test-access-key/);
    expect(requests).toHaveLength(1);
  });

  test('a refused delete fails the call, and the other keys go', async () => {
    const { store, direct } = await setUp(async ({ url }, forward) =>
      url.includes('locked') ? s3Error(403, 'AccessDenied') : forward(),
    );
    for (const key of ['t/locked', 't/free']) await direct.put(key, Buffer.from('x'));
    await expect(store.delete(['t/locked', 't/free'])).rejects.toThrow('AccessDenied');
    expect(await keysOf(direct)).toEqual(['t/locked']);
  });

  test.each<[string, Behaviour]>([
    [
      'refuses',
      async ({ headers }, forward) => (headers['if-none-match'] ? s3Error(501, 'NotImplemented') : forward()),
    ],
    ['ignores', async ({ headers }, forward) => (headers['if-none-match'] ? { status: 200, body: '' } : forward())],
  ])('a store that %s conditions is found out, and still works', async (_, behave) => {
    const { store } = await setUp(behave);
    expect(await store.createsAtomically()).toBe(false);
    await useEveryCall(store);
  });

  describe('settings go with each call that needs them', () => {
    const accepting: Behaviour = async () => ({ status: 200, body: '<R><UploadId>1</UploadId></R>' });
    const none = s3Settings({}).sse;
    const ENCRYPTION = 'x-amz-server-side-encryption';

    async function headersOfCreatingCalls(changes: Partial<S3Settings>) {
      const { store, requests } = await setUp(accepting, changes);
      await store.createsAtomically();
      for (const size of [1, 6 * MIB]) await upload(store, 'k', Buffer.alloc(size));
      const creating = requests.filter(({ method, url }) => /PUT|POST/.test(method) && !url.includes('uploadId='));
      expect(creating.map(({ method }) => method)).toEqual(['PUT', 'PUT', 'PUT', 'POST']);
      return creating.map(({ headers }) => headers);
    }

    test.each<[string, Partial<S3Settings>, object]>([
      ['SSE-S3', { sse: { ...none, type: 'SSE-S3' } }, { [ENCRYPTION]: 'AES256' }],
      [
        'SSE-KMS',
        { sse: { ...none, type: 'SSE-KMS', kmsKeyID: 'key-1', kmsEncryptionContext: '{"a":"b"}' } },
        {
          [ENCRYPTION]: 'aws:kms',
          [`${ENCRYPTION}-aws-kms-key-id`]: 'key-1',
          [`${ENCRYPTION}-context`]: btoa('{"a":"b"}'),
        },
      ],
      [
        'tags, metadata and the storage class',
        { tags: { team: 'a b' }, metadata: { owner: 'us' }, storageClass: 'STANDARD_IA' },
        { 'x-amz-tagging': 'team=a%20b', 'x-amz-meta-owner': 'us', 'x-amz-storage-class': 'STANDARD_IA' },
      ],
    ])('%s', async (_, changes, expected) => {
      for (const headers of await headersOfCreatingCalls(changes)) expect(headers).toMatchObject(expected);
    });

    test('SSE-C', async () => {
      const encryptionKey = 'k'.repeat(32);
      const { store, requests } = await setUp(faithful, { sse: { ...none, type: 'SSE-C', encryptionKey } });
      await useEveryCall(store);
      await store.put('t/empty', new Uint8Array());
      await store.head('t/empty');
      const touchingBytes = requests.filter(({ method, url }) => method !== 'DELETE' && !url.includes('list-type'));
      const keys = new Set(touchingBytes.map(({ headers }) => headers[`${ENCRYPTION}-customer-key`]));
      expect(keys).toEqual(new Set([btoa(encryptionKey)]));
      expect(new Set(touchingBytes.map(({ method }) => method))).toEqual(new Set(['PUT', 'POST', 'GET', 'HEAD']));
    });
  });

  test.each([
    [403, 'AccessDenied', 'Access Denied because object protected by object lock.', true],
    [400, 'InvalidRequest', 'Object is WORM protected and cannot be overwritten', true],
    [403, 'AccessDenied', 'Not authorized to delete arn:aws:s3:::long-retention/t/key', false],
  ])('a delete refused with %d %s "%s" is told apart, and not retried', async (status, code, message, isLock) => {
    const { store, requests } = await setUp(async () => s3Error(status, code, message));
    const error = await store.delete(['t/key']).catch((error) => error);
    expect(error.message).toContain(message);
    expect([error instanceof DeleteLockedError, requests.length]).toEqual([isLock, 1]);
  });

  test.each([
    [507, 'XMinioStorageFull'],
    [400, 'XMinioAdminBucketQuotaExceeded'],
    [403, 'QuotaExceeded'],
  ])('%d %s means a full store, is not retried, and leaves no upload open', async (status, code) => {
    const { store, requests, openUploads } = await setUp(async ({ method }, forward) =>
      method === 'PUT' ? s3Error(status, code) : forward(),
    );
    await expect(store.put('t/key', Buffer.alloc(1))).rejects.toThrow(StoreFullError);
    expect(requests).toHaveLength(1);
    await expect(upload(store, 't/key', Buffer.alloc(6 * MIB))).rejects.toThrow(StoreFullError);
    expect(await openUploads()).toEqual([]);
  });

  test.skipIf(!openssl)('TLS trusts the configured authority and name, and nothing else', async () => {
    const { certFile: caPath, tls } = storeCertificate(openssl!);
    const { settings } = await setUp(faithful, { insecure: false }, { tls });
    const listWith = (changes: object) => keysOf(new S3Store({ ...settings, tls: { ...settings.tls, ...changes } }));

    await expect(listWith({})).rejects.toThrow('self-signed');
    await expect(listWith({ caPath })).rejects.toThrow('does not match');
    expect(await listWith({ caPath, serverName: 'store.test' })).toEqual([]);
    expect(await listWith({ insecureSkipVerify: true })).toEqual([]);
  });
});

describe.skipIf(!server)('uploads', () => {
  test('a small object is one PUT', async () => {
    const { store, requests } = await setUp(faithful);
    await upload(store, 't/key', Buffer.alloc(5 * MIB));
    expect(requests.map(({ method }) => method)).toEqual(['PUT']);
  });

  test('a part that fails for good fails the upload, and leaves none open', async () => {
    const { store, direct, openUploads } = await setUp(async ({ url }, forward) =>
      url.includes('partNumber=2') ? s3Error(403, 'AccessDenied') : forward(),
    );
    await expect(upload(store, 't/key', Buffer.alloc(6 * MIB))).rejects.toThrow('AccessDenied');
    expect(await openUploads()).toEqual([]);
    expect(await keysOf(direct)).toEqual([]);
  });
});

describe.skipIf(!server)('listings', () => {
  const page = (keys: string[], rest: string) => {
    const details = '<Size>1</Size><LastModified>2026-01-01T00:00:00Z</LastModified>';
    const contents = keys.map((key) => `<Contents><Key>${key}</Key>${details}</Contents>`);
    return { status: 200, body: `<ListBucketResult>${contents.join('')}${rest}</ListBucketResult>` };
  };
  const truncated = '<IsTruncated>true</IsTruncated>';

  test.each<[string, Behaviour]>([
    ['version 2', faithful],
    ['version 1', async ({ url }, forward) => (url.includes('list-type') ? s3Error(501, 'NotImplemented') : forward())],
  ])('several pages are joined with %s', async (_, behave) => {
    const { store, folder } = await setUp(behave);
    const keys = Array.from({ length: 1100 }, (_, i) => `t/${1000 + i}`);
    await mkdir(join(folder, 't'));
    for (const key of keys) await writeFile(join(folder, key), '');
    expect(await keysOf(store, 't/')).toEqual(keys);
  });

  test('unordered keys are kept, and keys outside the prefix and folder markers are not', async () => {
    const { store } = await setUp(async () => page(['t/b', 'u/x', 't/a', 't/c/'], '<IsTruncated>false</IsTruncated>'));
    expect(await keysOf(store, 't/')).toEqual(['t/a', 't/b']);
  });

  test.each([
    ['is truncated with no way on', page(['t/b', 't/a'], truncated), 'incomplete'],
    ['repeats its token', page(['t/a'], `${truncated}<NextContinuationToken>1</NextContinuationToken>`), 'incomplete'],
    ['is empty', { status: 200, body: '' }, 'not a listing'],
  ])('a reply that %s is an error', async (_, reply, message) => {
    await expect(keysOf((await setUp(async () => reply)).store, 't/')).rejects.toThrow(message);
  });
});
