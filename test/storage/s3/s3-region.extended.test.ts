import { expect, onTestFinished, test } from 'vitest';
import { S3Store } from '../../../src/storage/s3/s3-store.js';
import { startS3Server } from '../../helpers/servers/s3-server.js';
import { findVersitygw } from '../../helpers/servers/tools.js';
import { s3Settings } from '../s3-settings.js';

const binary = await findVersitygw();

test.skipIf(!binary).each([
  ['garage', ''],
  ['garage', 'eu-west-1'],
  ['us-east-1', 'eu-west-1'],
])('a server in the region %s is reached with AWS_REGION=%s and no setting', async (region, environmentRegion) => {
  const server = await startS3Server(binary!, undefined, region);
  onTestFinished(server.stop);
  await server.createBucket('traces');
  const storeIn = (setting: string) =>
    new S3Store(s3Settings({ endpoint: server.host, region: setting, environmentRegion }));
  await expect(storeIn('sa-east-1').put('t/key', Buffer.from('refused'))).rejects.toThrow('400');
  await storeIn('').put('t/key', Buffer.from('written'));
  expect((await storeIn(region).head('t/key'))?.size).toBe(7);
});
