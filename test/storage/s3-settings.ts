import type { S3Settings } from '../../src/config/settings.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';

export function s3Settings(changes: Partial<S3Settings>): S3Settings {
  return {
    backend: 's3',
    bucket: 'traces',
    prefix: '',
    endpoint: '127.0.0.1:1',
    region: 'us-east-1',
    environmentRegion: '',
    accessKey: 'test-access-key',
    secretKey: 'test-secret-key',
    sessionToken: '',
    insecure: true,
    forcePathStyle: false,
    bucketLookup: 'auto',
    enableDualStack: false,
    partBytes: 5 << 20,
    limits: { requestsPerSecond: 0, stallMs: 60_000 },
    retry: { maxAttempts: 4, initialBackoffMs: 1, maxBackoffMs: 5 },
    tags: {},
    metadata: {},
    storageClass: '',
    sse: { type: '', kmsKeyID: '', kmsEncryptionContext: '', encryptionKey: '' },
    tls: {
      certPath: '',
      keyPath: '',
      caPath: '',
      serverName: '',
      insecureSkipVerify: false,
      cipherSuites: '',
      minVersion: '',
    },
    ...changes,
  };
}
