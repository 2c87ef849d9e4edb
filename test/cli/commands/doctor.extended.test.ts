import { describe, expect, it } from 'vitest';
import { storeChecks } from '../../../src/cli/reports/doctor-findings.js';
import { openStore } from '../../../src/storage/open-store.js';
import { runPreflight } from '../../../src/storage/preflight.js';
import { type Emulator, settingsOf, startEmulators } from '../../helpers/servers/emulators.js';
import { behindProxy, keysOf } from '../../storage/exercise.js';
import { type Behaviour, faithful, type ProxiedRequest, s3Error } from '../../storage/proxy.js';

const emulators = await startEmulators();
const s3 = emulators.s3!;

/** The checks of the store that are not `ok`. */
async function examine(emulator: Emulator, behave: Behaviour, moreFlags: string[] = []) {
  const { flags, direct } = await behindProxy(emulator, behave, moreFlags, 'eu');
  const storage = settingsOf(flags);
  const checks = storeChecks(storage, await runPreflight(await openStore(storage), storage.backend));
  return { checks, findings: checks.filter(({ status }) => status === 'failed' || status === 'warning'), direct };
}

function denying(isDenied: (request: ProxiedRequest) => unknown): Behaviour {
  return async (request, forward) => (isDenied(request) ? s3Error(403, 'AccessDenied') : forward());
}

function answering(answers: Record<string, string>): Behaviour {
  return async ({ url }, forward) => {
    const answer = Object.entries(answers).find(([query]) => url.includes(`?${query}`));
    return answer ? { status: 200, body: `<Reply>${answer[1]}</Reply>` } : forward();
  };
}

for (const [kind, emulator] of Object.entries(emulators)) {
  it.skipIf(!emulator)(`finds nothing wrong with ${kind}, and leaves nothing there`, async () => {
    const { checks, direct } = await examine(emulator!, faithful);
    expect(checks.filter(({ status }) => status !== 'ok')).toEqual([]);
    expect(checks.map(({ name }) => name)).toEqual(expect.arrayContaining(['delete', 'versioning', 'clock']));
    expect([await keysOf(direct), await direct.listUploads('')]).toEqual([[], []]);
  });
}

describe.skipIf(!s3)('on S3', () => {
  it.each<[string, string, string, (request: ProxiedRequest) => unknown]>([
    ['list', 'failed', 's3:ListBucket', ({ url }) => url.includes('list-type')],
    ['write', 'failed', 's3:PutObject', ({ method }) => method === 'PUT'],
    ['read', 'failed', 's3:GetObject', ({ url }) => url.includes('GetObject')],
    ['delete', 'failed', 's3:DeleteObject', ({ url }) => url.includes('DeleteObject')],
    ['abort an upload', 'warning', 's3:AbortMultipartUpload', ({ url }) => url.includes('AbortMultipartUpload')],
    [
      'list uploads',
      'warning',
      's3:ListBucketMultipartUploads',
      ({ method, url }) => method === 'GET' && url.includes('uploads'),
    ],
    ['read bucket settings', 'warning', 's3:GetBucketVersioning', ({ url }) => url.includes('versioning')],
  ])('a denied "%s" is %s, and names %s', async (name, status, permission, isDenied) => {
    const { findings } = await examine(s3, denying(isDenied));
    expect(findings).toEqual([{ name, status, needs: [permission], detail: expect.stringContaining(permission) }]);
  });

  it('adds the permissions that tags and KMS take', async () => {
    const flags = ['tags={"a":"b"}', 'sse.type=SSE-KMS', 'sse.kms_key_id=k'].map((it) => `-storage.trace.s3.${it}`);
    const { findings } = await examine(
      s3,
      denying(({ headers }) => headers['x-amz-tagging']),
      flags,
    );
    expect(findings).toMatchObject([{ needs: ['s3:PutObject', 's3:PutObjectTagging', 'kms:GenerateDataKey'] }]);
  });

  it('blames a wrong key on the credentials, and not on a permission', async () => {
    const { checks } = await examine(s3, faithful, ['-storage.trace.s3.secret_key=wrong']);
    expect(checks).toEqual([{ name: 'list', status: 'failed', detail: expect.stringContaining('credentials') }]);
  });

  it('warns of a store with no conditional write', async () => {
    const { findings } = await examine(s3, async ({ headers }, forward) =>
      headers['if-none-match'] ? s3Error(501, 'NotImplemented') : forward(),
    );
    expect(findings).toMatchObject([{ name: 'create if absent', status: 'warning' }]);
  });

  const expiry = '<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>';
  it.each([
    ['ok', `<Status>Enabled</Status><Filter><Prefix>eu/</Prefix></Filter>${expiry}`],
    ['ok', `<Status>Enabled</Status><Filter></Filter>${expiry}`],
    ['warning', `<Status>Enabled</Status><Filter><Prefix>us/</Prefix></Filter>${expiry}`],
    ['warning', `<Status>Disabled</Status>${expiry}`],
    ['warning', '<Status>Enabled</Status>'],
  ])('versioning is %s under the rule %s', async (status, rule) => {
    const { checks } = await examine(
      s3,
      answering({ versioning: '<Status>Enabled</Status>', lifecycle: `<Rule>${rule}</Rule>` }),
    );
    const detail = expect.stringContaining(status === 'ok' ? 'expires old versions' : 'NoncurrentVersionExpiration');
    expect(checks).toContainEqual({ name: 'versioning', status, detail });
  });

  it('warns of Object Lock', async () => {
    const { findings } = await examine(
      s3,
      answering({ 'object-lock': '<ObjectLockEnabled>Enabled</ObjectLockEnabled>' }),
    );
    expect(findings).toMatchObject([{ name: 'object lock', status: 'warning' }]);
  });
});
