// Which host a bucket's requests go to, and how they name it. The rules are those of Tempo's client.

import type { S3ClientConfig } from '@aws-sdk/client-s3';
import type { S3Settings } from '../../config/settings.js';

const PUBLIC_AMAZON_HOST = /^s3(?:\.dualstack)?(?:[.-][a-z]{2}(?:-[a-z]+)+-\d+)?\.amazonaws\.com(?::443)?$/;
/** Load balancers and virtual machines have names under amazonaws.com too, and are not S3. */
const AMAZON_S3_HOST = /^(?!.*\.elb\.)(?:.*\.)?s3(?:[.-].*)?\.amazonaws\.com(?:\.cn)?(?::\d+)?$/;
const REGION_IN_HOST = /[.-]([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com/;
const OTHERS_WITH_VIRTUAL_HOSTS = /(storage\.googleapis\.com|aliyuncs\.com)(:\d+)?$/;

/** From the setting, or else from the endpoint's name. Undefined means that the store must be asked. */
export function knownRegion({ region, endpoint }: S3Settings): string | undefined {
  return region || (AMAZON_S3_HOST.test(endpoint) ? REGION_IN_HOST.exec(endpoint)?.[1] : undefined);
}

export function addressingOf(settings: S3Settings): S3ClientConfig {
  const { endpoint, insecure, bucketLookup, enableDualStack } = settings;
  const takesVirtualHosts =
    endpoint === '' || AMAZON_S3_HOST.test(endpoint) || OTHERS_WITH_VIRTUAL_HOSTS.test(endpoint);
  const forcePathStyle =
    settings.forcePathStyle || bucketLookup === 'path' || (bucketLookup === 'auto' && !takesVirtualHosts);
  // Left to choose Amazon's host itself, the SDK can follow a bucket to the region where it really is.
  const amazon = { forcePathStyle, useDualstackEndpoint: enableDualStack, followRegionRedirects: true };
  if (endpoint === '') return amazon;

  // An endpoint outranks AWS_USE_FIPS_ENDPOINT and AWS_USE_DUALSTACK_ENDPOINT, with which the SDK would refuse it.
  const asNamed = { forcePathStyle, useFipsEndpoint: false, useDualstackEndpoint: false };
  if (!insecure && PUBLIC_AMAZON_HOST.test(endpoint))
    return { ...asNamed, ...amazon, ignoreConfiguredEndpointUrls: true };
  return { ...asNamed, endpoint: `${insecure ? 'http' : 'https'}://${endpoint}` };
}
