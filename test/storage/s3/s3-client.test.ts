import { expect, test } from 'vitest';
import { s3ClientConfig } from '../../../src/storage/s3/s3-client.js';
import { s3Settings } from '../s3-settings.js';

test.each([
  [
    { endpoint: 'minio:9000', insecure: true },
    { endpoint: 'http://minio:9000', forcePathStyle: true },
  ],
  [
    { endpoint: 'store.test', bucketLookup: 'virtual-host' },
    { endpoint: 'https://store.test', forcePathStyle: false },
  ],
  [{ endpoint: '' }, { region: 'us-east-1', forcePathStyle: false, followRegionRedirects: true }],
  [
    { endpoint: '', forcePathStyle: true, region: 'eu-west-1' },
    { region: 'eu-west-1', forcePathStyle: true },
  ],
  [{ endpoint: 's3.dualstack.us-east-2.amazonaws.com' }, { region: 'us-east-2', useDualstackEndpoint: true }],
  [{ endpoint: 's3-fips.us-gov-west-1.amazonaws.com' }, { region: 'us-gov-west-1', forcePathStyle: false }],
] as const)('%j is addressed as %j', (settings, expected) => {
  expect(s3ClientConfig(s3Settings({ insecure: false, ...settings }))).toMatchObject(expected);
});

test("Go's cipher names become OpenSSL's", () => {
  const cipherSuites = 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, TLS_RSA_WITH_AES_256_CBC_SHA,TLS_AES_128_GCM_SHA256';
  const config = s3ClientConfig(s3Settings({ tls: { ...s3Settings({}).tls, cipherSuites } }));
  const ciphers = 'ECDHE-RSA-AES128-GCM-SHA256:AES256-SHA:TLS_AES_128_GCM_SHA256';
  expect(config.requestHandler).toMatchObject({ httpsAgent: { ciphers, minVersion: 'TLSv1.2' } });
});

test('settings that cannot work are refused by name', () => {
  const tls = { ...s3Settings({}).tls, caPath: 'no-such-file.pem' };
  expect(() => s3ClientConfig(s3Settings({ tls }))).toThrow('tls_ca_path');
});
