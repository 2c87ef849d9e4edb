import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import type { S3Settings } from '../../config/settings.js';
import { createAgents } from '../remote/agents.js';
import { readReplyBody } from '../remote/reply-body.js';
import { tlsOptions } from '../remote/tls-options.js';
import { addressingOf, knownRegion } from './s3-addressing.js';
import { DEFAULT_REGION, regionAsker } from './s3-region.js';

const CONNECT_TIMEOUT_MS = 20_000;

export function createS3Client(settings: S3Settings): S3Client {
  // The SDK's version is pinned, so its notice about future releases is nothing that an operator can act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const [config, region] = [configOf(settings), knownRegion(settings)];
  if (region) return new S3Client({ ...config, region });

  // A role is assumed in its client's region, and asking for the bucket's takes credentials already.
  const { credentials } = new S3Client({ ...config, region: settings.environmentRegion || DEFAULT_REGION }).config;
  return new S3Client({ ...config, credentials, region: regionAsker(settings, { ...config, credentials }) });
}

function configOf(settings: S3Settings): S3ClientConfig {
  const { http, https } = createAgents(tlsOptions(settings.tls, 'storage.trace.s3'));
  return {
    ...addressingOf(settings),
    credentials: credentialsOf(settings),
    // S3Requests retries, since the SDK would not retry a body that is cut off.
    maxAttempts: 1,
    // Many stores reject the SDK's checksum headers. We send Content-MD5, which all of them take.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    streamCollector: readReplyBody,
    requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS, httpAgent: http, httpsAgent: https },
  };
}

/** With no keys, the SDK turns to the credentials file and the platform's role. */
function credentialsOf({ accessKey, secretKey, sessionToken }: S3Settings): S3ClientConfig['credentials'] {
  if (!accessKey || !secretKey) return undefined;
  return { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken: sessionToken || undefined };
}
