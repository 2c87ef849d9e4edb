import type { PutObjectCommandInput, S3Client, StorageClass } from '@aws-sdk/client-s3';
import type { S3Settings } from '../../config/settings.js';
import { messageOf } from '../../support/errors.js';
import type { Failure } from '../remote/request-error.js';
import { Requests } from '../remote/requests.js';
import { createS3Client } from './s3-client.js';

const PASSING_CODES = [
  'BadDigest',
  'ConditionalRequestConflict',
  'IncompleteBody',
  'OperationAborted',
  'RequestTimeout',
  'RequestTimeTooSkewed',
  'SlowDown',
  'XAmzContentSHA256Mismatch',
];

type CustomerKey = Pick<PutObjectCommandInput, 'SSECustomerAlgorithm' | 'SSECustomerKey'>;
type CreationOptions = Pick<
  PutObjectCommandInput,
  'ServerSideEncryption' | 'SSEKMSKeyId' | 'SSEKMSEncryptionContext' | 'StorageClass' | 'Tagging' | 'Metadata'
>;

/** Adds what every request to an S3 bucket shares: the client and the settings for encryption and new objects. */
export class S3Requests extends Requests {
  readonly client: S3Client;
  /** For each call that reads or writes an object's bytes. */
  readonly customerKey: CustomerKey;
  /** For each call that creates an object. */
  readonly creationOptions: CreationOptions;

  constructor(readonly settings: S3Settings) {
    const { bucket, prefix, retry, limits, accessKey, secretKey, sessionToken, sse } = settings;
    const secrets = [
      accessKey,
      secretKey,
      sessionToken,
      sse.encryptionKey,
      Buffer.from(sse.encryptionKey).toString('base64'),
    ];
    super({ bucketUrl: `s3://${bucket}`, prefix, retry, limits, secrets, explain });
    this.client = createS3Client(settings);
    this.customerKey =
      sse.type === 'SSE-C' ? { SSECustomerAlgorithm: 'AES256', SSECustomerKey: sse.encryptionKey } : {};
    this.creationOptions = { ...creationOptionsOf(settings), ...this.customerKey };
  }

  locate(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.settings.bucket, Key: this.prefix + key };
  }
}

function explain(error: unknown): Failure {
  const {
    name = 'Error',
    code,
    $metadata,
  } = error as Error & { code?: string; $metadata?: { httpStatusCode?: number } };
  const failure = { status: $metadata?.httpStatusCode, code: name, reason: messageOf(error) || code || '' };
  if (name === 'CredentialsProviderError') return { ...failure, mayPass: false };
  return PASSING_CODES.includes(name) ? { ...failure, mayPass: true } : failure;
}

function creationOptionsOf({ sse, tags, metadata, storageClass }: S3Settings): CreationOptions {
  const tagging = Object.entries(tags).map((tag) => tag.map(encodeURIComponent).join('='));
  return {
    StorageClass: (storageClass as StorageClass) || undefined,
    Tagging: tagging.join('&') || undefined,
    Metadata: metadata,
    ...(sse.type === 'SSE-S3' && { ServerSideEncryption: 'AES256' }),
    ...(sse.type === 'SSE-KMS' && {
      ServerSideEncryption: 'aws:kms',
      SSEKMSKeyId: sse.kmsKeyID || undefined,
      SSEKMSEncryptionContext: Buffer.from(sse.kmsEncryptionContext).toString('base64') || undefined,
    }),
  };
}
