import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import type { S3Settings } from '../../config/settings.js';
import { readReplyBody } from '../remote/reply-body.js';
import { tlsOptions } from '../remote/tls-options.js';

const MAX_SOCKETS = 256;
const CONNECT_TIMEOUT_MS = 20_000;
const PUBLIC_AMAZON_HOST = /^s3(\.dualstack)?(?:[.-]([a-z]{2}(?:-[a-z]+)+-\d+))?\.amazonaws\.com(?::443)?$/;
const REGION_IN_HOST = /[.-]([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com/;
const TAKES_VIRTUAL_HOSTS = /(amazonaws\.com(\.cn)?|storage\.googleapis\.com|aliyuncs\.com)(:\d+)?$/;

export function createS3Client(settings: S3Settings): S3Client {
  // The SDK's version is pinned, so its notice about future releases is nothing that an operator can act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return new S3Client(s3ClientConfig(settings));
}

export function s3ClientConfig(settings: S3Settings): S3ClientConfig {
  const agent = { keepAlive: true, maxSockets: MAX_SOCKETS };
  return {
    ...addressing(settings),
    credentials: credentialsOf(settings),
    // S3Requests retries, since the SDK would not retry a body that is cut off.
    maxAttempts: 1,
    // Many stores reject the SDK's checksum headers. We send Content-MD5, which all of them take.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    streamCollector: readReplyBody,
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT_MS,
      httpAgent: agent,
      httpsAgent: { ...agent, ...tlsOptions(settings.tls, 'storage.trace.s3') },
    },
  };
}

function addressing(settings: S3Settings): S3ClientConfig {
  const { endpoint, insecure, bucketLookup } = settings;
  const region = settings.region || REGION_IN_HOST.exec(endpoint)?.[1] || 'us-east-1';
  const guessesPathStyle = bucketLookup === 'auto' && endpoint !== '' && !TAKES_VIRTUAL_HOSTS.test(endpoint);
  const forcePathStyle = settings.forcePathStyle || bucketLookup === 'path' || guessesPathStyle;

  // Left to choose Amazon's host itself, the SDK can follow a bucket to the region where it really is.
  const amazon = insecure ? null : PUBLIC_AMAZON_HOST.exec(endpoint);
  if (endpoint === '' || amazon) {
    const useDualstackEndpoint = settings.enableDualStack || !!amazon?.[1];
    return {
      region,
      forcePathStyle,
      useDualstackEndpoint,
      followRegionRedirects: true,
      ignoreConfiguredEndpointUrls: !!amazon,
    };
  }
  return { region, forcePathStyle, endpoint: `${insecure ? 'http' : 'https'}://${endpoint}` };
}

/** With no keys, the SDK turns to the credentials file and the platform's role. */
function credentialsOf({ accessKey, secretKey, sessionToken }: S3Settings): S3ClientConfig['credentials'] {
  if (!accessKey || !secretKey) return undefined;
  return { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken: sessionToken || undefined };
}
