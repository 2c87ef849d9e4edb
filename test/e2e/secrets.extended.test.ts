import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { copyIntoStore } from '../helpers/data/bucket-copies.js';
import { FIXTURE_BUCKETS } from '../helpers/data/sample-buckets.js';
import { AZURE_KEY, startAzure, startS3 } from '../helpers/servers/emulators.js';
import { runTamp } from '../helpers/servers/tamp-process.js';
import { temporalForFile } from '../helpers/servers/temporal-server.js';
import { behindProxy } from '../storage/exercise.js';
import { s3Error } from '../storage/proxy.js';

const temporal = await temporalForFile();
const [s3, azure] = await Promise.all([startS3(), startAzure()]);

const CUSTOMER_KEY = 'the-customer-key-of-32-letters!!';
const SESSION_TOKEN = 'the-session-token';
const STORES = [
  {
    name: 'S3',
    emulator: s3,
    secrets: ['test-access-key', 'test-secret-key', SESSION_TOKEN, CUSTOMER_KEY, btoa(CUSTOMER_KEY)],
    moreFlags: ['sse.type=SSE-C', `sse.encryption_key=${CUSTOMER_KEY}`].map((flag) => `-storage.trace.s3.${flag}`),
  },
  { name: 'Azure', emulator: azure, secrets: [AZURE_KEY], moreFlags: [] },
];

describe.skipIf(!temporal)('secrets', { timeout: 240_000 }, () => {
  /** The bytes that Temporal stores for every workflow, payloads and stack traces included. */
  async function allHistories() {
    let text = '';
    for await (const { history } of temporal.client.workflow.list().intoHistories()) text += textIn(history);
    return text;
  }

  for (const { name, emulator, secrets, moreFlags } of STORES) {
    it.skipIf(!emulator)(`of ${name} are in no output, log or history, even if the store quotes them`, async () => {
      const known = () => secrets.filter((secret) => secret !== SESSION_TOKEN || flags.join().includes(secret));
      const refusal = () => s3Error(403, 'AccessDenied', `Refused for ${known().join(' ')}`);
      let refused = /data\.parquet|tamp-probe-.*-parts/;
      const { flags, direct } = await behindProxy(
        emulator!,
        async ({ url }, forward) =>
          refused.test(url) ? { ...refusal(), headers: { 'content-type': 'application/xml' } } : forward(),
        moreFlags,
      );
      await copyIntoStore(join(FIXTURE_BUCKETS, 'vparquet5-plain/input'), direct);
      const printedBy = async (args: string[], TAMP_LOG_LEVEL = 'trace') => {
        const { stdout, stderr } = await runTamp([...args, ...flags], { ...temporal.env, TAMP_LOG_LEVEL });
        return stdout + stderr;
      };

      const failures = [await printedBy(['run', '--once']), await allHistories(), await printedBy(['doctor'])];
      refused = /./;
      // The S3 server takes no session token, so it comes in only once nothing gets that far.
      flags.push(`-storage.trace.s3.session_token=${SESSION_TOKEN}`);
      failures.push(await printedBy(['plan'], 'debug'));
      const settings = [await printedBy(['config']), await printedBy(['config', '--json'])];

      for (const text of failures) expect(text).toContain('Refused for ********');
      for (const text of settings) expect(text).toContain('********');
      for (const text of [...failures, ...settings])
        expect(secrets.filter((secret) => text.includes(secret))).toEqual([]);
    });
  }
});

function textIn(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value);
  return value instanceof Uint8Array ? Buffer.from(value).toString() : Object.values(value).map(textIn).join(' ');
}
