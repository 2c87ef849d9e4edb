import { ListObjectsV2Command } from '@aws-sdk/client-s3';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { S3Settings } from '../../../src/config/settings.js';
import { listAll } from '../../../src/storage/object-store.js';
import { tlsOptions } from '../../../src/storage/remote/tls-options.js';
import { createS3Client } from '../../../src/storage/s3/s3-client.js';
import { S3Store } from '../../../src/storage/s3/s3-store.js';
import { type ProxiedRequest, type Reply, s3Error, startProxy } from '../proxy.js';
import { s3Settings } from '../s3-settings.js';

afterEach(() => void vi.unstubAllEnvs());

const regionOf = (headers: { authorization?: string }) =>
  /Credential=[^/]+\/\d+\/([^/]+)/.exec(headers.authorization!)![1];

/** Where a request would go, and the region that it is signed for. Nothing is sent. */
async function destinationOf(changes: Partial<S3Settings>) {
  const client = createS3Client(s3Settings({ insecure: false, region: '', ...changes }));
  let destination = '';
  client.config.requestHandler.handle = async ({ protocol, hostname, port, path, headers }) => {
    destination = `${protocol}//${hostname}${port ? `:${port}` : ''}${path} ${regionOf(headers)}`;
    throw new Error('not sent');
  };
  await expect(client.send(new ListObjectsV2Command({ Bucket: 'traces' }))).rejects.toThrow('not sent');
  return destination;
}

describe('addressing', () => {
  const region = 'eu-west-1';
  test.each([
    [{ endpoint: 'minio:9000', insecure: true, region }, 'http://minio:9000/traces/ eu-west-1'],
    [{ endpoint: 'store.test', bucketLookup: 'virtual-host', region }, 'https://traces.store.test/ eu-west-1'],
    [{ endpoint: '', region }, 'https://traces.s3.eu-west-1.amazonaws.com/ eu-west-1'],
    [{ endpoint: '', forcePathStyle: true, region }, 'https://s3.eu-west-1.amazonaws.com/traces/ eu-west-1'],
    [{ endpoint: 's3.us-east-2.amazonaws.com' }, 'https://traces.s3.us-east-2.amazonaws.com/ us-east-2'],
    [{ endpoint: 's3.dualstack.us-east-2.amazonaws.com' }, 'https://traces.s3.us-east-2.amazonaws.com/ us-east-2'],
    [
      { endpoint: 's3.us-east-2.amazonaws.com', enableDualStack: true },
      'https://traces.s3.dualstack.us-east-2.amazonaws.com/ us-east-2',
    ],
    [
      { endpoint: 's3-fips.us-gov-west-1.amazonaws.com' },
      'https://traces.s3-fips.us-gov-west-1.amazonaws.com/ us-gov-west-1',
    ],
    [{ endpoint: 's3.cn-north-1.amazonaws.com.cn' }, 'https://traces.s3.cn-north-1.amazonaws.com.cn/ cn-north-1'],
    [
      { endpoint: 'bucket.vpce-1a.s3.us-west-2.vpce.amazonaws.com' },
      'https://traces.bucket.vpce-1a.s3.us-west-2.vpce.amazonaws.com/ us-west-2',
    ],
    [
      { endpoint: 's3-1.us-east-2.elb.amazonaws.com', region },
      'https://s3-1.us-east-2.elb.amazonaws.com/traces/ eu-west-1',
    ],
    [
      { endpoint: 'minio-1.elb.us-east-2.amazonaws.com', region },
      'https://minio-1.elb.us-east-2.amazonaws.com/traces/ eu-west-1',
    ],
  ] as const)('%j goes to %s', async (settings, expected) => {
    expect(await destinationOf(settings)).toBe(expected);
  });

  test.each(['AWS_USE_FIPS_ENDPOINT', 'AWS_USE_DUALSTACK_ENDPOINT'])('an endpoint outranks %s', async (variable) => {
    vi.stubEnv(variable, 'true');
    expect(await destinationOf({ endpoint: 'store.test', region })).toBe('https://store.test/traces/ eu-west-1');
    expect(await destinationOf({ endpoint: 's3.eu-west-1.amazonaws.com' })).toContain('traces.s3.eu-west-1.amazonaws');
  });
});

describe('a region that no setting gives', () => {
  const location = (name: string): Reply => ({ status: 200, body: `<LocationConstraint>${name}</LocationConstraint>` });
  const isQuestion = ({ url }: ProxiedRequest) => url.includes('?location');
  const wrongRegion = s3Error(400, 'AuthorizationHeaderMalformed');

  /** Makes eight writes at once. */
  async function writeTo(answer: (signedFor: string) => Reply, changes: Partial<S3Settings> = {}) {
    const written = { status: 200, headers: { etag: '"1"' }, body: '' };
    const server = await startProxy('', async (request) =>
      isQuestion(request) ? answer(regionOf(request.headers)) : written,
    );
    onTestFinished(server.stop);
    const store = new S3Store(s3Settings({ endpoint: server.host, region: '', ...changes }));
    await Promise.all(Array.from({ length: 8 }, (_, n) => store.put(`t/${n}`, Buffer.from('x'))));
    const writes = server.requests.filter((request) => !isQuestion(request));
    return {
      questions: server.requests.length - writes.length,
      regions: writes.map(({ headers }) => regionOf(headers)),
    };
  }

  const inBody = { status: 400, body: '<Error><Code>InvalidRegion</Code><Region>garage</Region></Error>' };
  const inHeader = { ...s3Error(403, 'AccessDenied'), headers: { 'x-amz-bucket-region': 'ap-south-1' } };
  test.each([
    ['its answer', location('garage'), 'garage'],
    ["Amazon's oldest name for Ireland", location('EU'), 'eu-west-1'],
    ['an empty answer', { status: 200, body: '<LocationConstraint xmlns="x"/>' }, 'us-east-1'],
    ['the body of a refusal', inBody, 'garage'],
    ['the header of a refusal', inHeader, 'ap-south-1'],
  ])("is asked for once, and taken from %s in place of the process's own", async (_, reply, region) => {
    expect(await writeTo(() => reply, { environmentRegion: 'sa-east-1' })).toEqual({
      questions: 1,
      regions: Array(8).fill(region),
    });
  });

  test('is asked for in us-east-1 too, if the store refuses another region without naming its own', async () => {
    const answer = (signedFor: string) => (signedFor === 'us-east-1' ? location('') : wrongRegion);
    expect((await writeTo(answer, { environmentRegion: 'sa-east-1' })).regions[0]).toBe('us-east-1');
  });

  test.each([
    s3Error(403, 'AccessDenied'),
    s3Error(501, 'NotImplemented'),
    location('other.test/x'),
    { status: 200, body: '<ListBucketResult/>' },
  ])("is the process's own if the store answers %j", async (reply) => {
    expect((await writeTo(() => reply, { environmentRegion: 'sa-east-1' })).regions[0]).toBe('sa-east-1');
  });

  test('is not guessed after a failure that may pass', async () => {
    const replies = [s3Error(503, 'SlowDown'), location('garage')];
    expect(await writeTo(() => replies.shift()!)).toEqual({ questions: 2, regions: Array(8).fill('garage') });
  });
});

test.each([
  ['/tempo', '/tempo/'],
  ['//tempo//eu', '/tempo/eu/'],
  ['./tempo', 'tempo/'],
  ['/', '/'],
  ['.', ''],
])('under the prefix %s, keys begin with "%s"', async (prefix, start) => {
  const listing = `<ListBucketResult><Contents><Key>${start}t/x</Key><Size>1</Size><ETag>"1"</ETag>
    <LastModified>2026-01-01T00:00:00Z</LastModified></Contents><IsTruncated>false</IsTruncated></ListBucketResult>`;
  const server = await startProxy('', async ({ method }) => ({
    status: 200,
    headers: { etag: '"1"' },
    body: method === 'GET' ? listing : '',
  }));
  onTestFinished(server.stop);
  const store = new S3Store(s3Settings({ endpoint: server.host, prefix }));
  await store.put('t/x', Buffer.from('x'));
  expect((await listAll(store, 't/')).map(({ key }) => key)).toEqual(['t/x']);
  const [write, list] = server.requests.map(({ url }) => url.split('?'));
  expect([write[0], new URLSearchParams(list[1]).get('prefix')]).toEqual([`/traces/${start}t/x`, `${start}t/`]);
});

test("Go's cipher names become OpenSSL's", () => {
  const cipherSuites = 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, TLS_RSA_WITH_AES_256_CBC_SHA,TLS_AES_128_GCM_SHA256';
  const ciphers = 'ECDHE-RSA-AES128-GCM-SHA256:AES256-SHA:TLS_AES_128_GCM_SHA256';
  expect(tlsOptions({ ...s3Settings({}).tls, cipherSuites }, 's3')).toEqual({ ciphers, minVersion: 'TLSv1.2' });
});

test('settings that cannot work are refused by name', () => {
  const tls = { ...s3Settings({}).tls, caPath: 'no-such-file.pem' };
  expect(() => createS3Client(s3Settings({ tls }))).toThrow('tls_ca_path');
});
