import {
  GetBucketLifecycleConfigurationCommand,
  GetBucketVersioningCommand,
  GetObjectLockConfigurationCommand,
  type LifecycleRule,
} from '@aws-sdk/client-s3';
import type { DeletionRules } from '../object-store.js';
import { failedWith } from '../remote/request-error.js';
import type { S3Requests } from './s3-requests.js';

export async function readDeletionRules(requests: S3Requests): Promise<DeletionRules> {
  const { client, prefix } = requests;
  const input = { Bucket: requests.settings.bucket };
  const { Status } = await requests.run('GET VERSIONING', '', ({ abortSignal }) =>
    client.send(new GetBucketVersioningCommand(input), { abortSignal }),
  );
  const expiresOldVersions = await answerOf(
    requests.run('GET LIFECYCLE', '', async ({ abortSignal }) => {
      const { Rules = [] } = await client.send(new GetBucketLifecycleConfigurationCommand(input), { abortSignal });
      return Rules.some((rule) => expiresOldVersionsUnder(prefix, rule));
    }),
  );
  const locking = await answerOf(
    requests.run('GET OBJECT LOCK', '', async ({ abortSignal }) => {
      const reply = await client.send(new GetObjectLockConfigurationCommand(input), { abortSignal });
      return reply.ObjectLockConfiguration?.ObjectLockEnabled === 'Enabled';
    }),
  );
  return { versioned: Status === 'Enabled', expiresOldVersions, locking };
}

/** A bucket with no such configuration answers 404. Any other failure leaves the question open. */
function answerOf(question: Promise<boolean>): Promise<boolean | undefined> {
  return question.catch((error: unknown) => (failedWith(error, 404) ? false : undefined));
}

/** A rule that also filters by tag or size may miss some of our objects, and does not count. */
function expiresOldVersionsUnder(ourPrefix: string, rule: LifecycleRule): boolean {
  const { Prefix = rule.Prefix ?? '', ...otherFilters } = rule.Filter ?? {};
  const coversUs = ourPrefix.startsWith(Prefix) && Object.values(otherFilters).every((filter) => filter === undefined);
  return rule.Status === 'Enabled' && coversUs && rule.NoncurrentVersionExpiration !== undefined;
}
