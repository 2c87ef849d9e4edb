import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { DeleteLockedError, ObjectTooLargeError } from '../../../src/storage/object-store.js';
import { openStore } from '../../../src/storage/open-store.js';
import { MAX_REPLY_BYTES } from '../../../src/storage/remote/reply-body.js';
import { settingsOf, startEmulators } from '../../helpers/servers/emulators.js';
import { behindProxy, keysOf, MIB, upload, useEveryCall } from '../exercise.js';
import { type Behaviour, everyOtherTry, faithful, type ProxiedRequest, type Reply, s3Error } from '../proxy.js';

const emulators = await startEmulators();
const xml = (reply: Reply) => ({ ...reply, headers: { 'content-type': 'application/xml' } });
const gcsError = (code: number, reason: string, message: string) => ({
  status: code,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ error: { code, message, errors: [{ reason, message }] } }),
});

const DIALECTS = {
  s3: {
    throttled: s3Error(503, 'SlowDown'),
    locked: s3Error(403, 'AccessDenied', 'Access Denied because object protected by object lock.'),
    partsAtOnce: 3,
  },
  gcs: {
    throttled: gcsError(429, 'rateLimitExceeded', 'Too fast.'),
    locked: gcsError(403, 'retentionPolicyNotMet', "Object 'b/t/key' cannot be deleted until tomorrow."),
    partsAtOnce: 1,
  },
  azure: {
    throttled: xml(s3Error(503, 'ServerBusy')),
    locked: xml(s3Error(409, 'BlobImmutableDueToPolicy')),
    partsAtOnce: 3,
  },
};

const isPart = ({ method, url }: ProxiedRequest) => method === 'PUT' && /partNumber=|upload_id=|comp=block&/.test(url);
const cutOff: Behaviour = async (_, forward) => ({ ...(await forward()), halfway: 'cut' });

for (const kind of ['s3', 'gcs', 'azure'] as const) {
  const emulator = emulators[kind]!;
  const { throttled, locked, partsAtOnce } = DIALECTS[kind];

  describe.skipIf(!emulator)(kind, () => {
    test.each(['a//', './a', 'b/../a/.'])(
      'the prefix %s is applied once, and its siblings are out of reach',
      async (prefix) => {
        const { store, direct } = await behindProxy(emulator, faithful, [], prefix);
        await direct.put('ab/t/small', Buffer.from('sibling'));
        await useEveryCall(store);
        expect(await keysOf(direct)).toEqual(['a/t/b/data', 'ab/t/small']);
        expect(store.url).toMatch(/^\w+:\/\/[\w-]+\/a$/);
      },
    );

    // The S3 server keeps objects as files, and so has no key that begins with a slash. s3-client.test.ts covers S3.
    test.skipIf(kind === 's3')('the slash at the start of a prefix is part of every key', async () => {
      const { store, direct } = await behindProxy(emulator, faithful, [], '/a');
      await direct.put('a/other/key', Buffer.from('sibling'));
      await useEveryCall(store);
      expect(await store.listFolders('')).toEqual(['t']);
      expect(await keysOf(direct)).toEqual(['/a/t/b/data', 'a/other/key']);
    });

    test.each<[string, Behaviour]>([
      ['throttles', async () => throttled],
      ['loses replies', async (_, forward) => (await forward(), 'drop')],
      ['cuts bodies off', cutOff],
    ])('every call succeeds on a store that %s', async (_, misbehave) => {
      const behave = everyOtherTry(async (request, forward) => {
        // The GCS emulator, unlike GCS, appends a chunk that is sent twice.
        if (kind === 'gcs' && isPart(request)) return 'drop';
        return misbehave(request, forward);
      });
      await useEveryCall((await behindProxy(emulator, behave)).store);
    });

    test('a range that is cut off resumes where it stopped', async () => {
      const { store, direct, requests } = await behindProxy(emulator, everyOtherTry(cutOff));
      const [content, target] = [randomBytes(4 * MIB), Buffer.alloc(4 * MIB)];
      await direct.put('t/key', content);
      await store.readInto('t/key', 0, target);
      const { headers } = requests[1];
      expect(headers.range ?? headers['x-ms-range']).toMatch(/^bytes=[1-9]\d*-4194303$/);
      expect(target.equals(content)).toBe(true);
    });

    test.each<[string, Behaviour]>([
      ['reply', async () => 'stall'],
      ['body', async (_, forward) => ({ ...(await forward()), halfway: 'stall' })],
    ])('a stalled %s times out, and the request is tried again', async (_, stall) => {
      const { store, direct } = await behindProxy(emulator, everyOtherTry(stall), ['-tamp.store.stall_timeout=1s']);
      await direct.put('t/key', Buffer.from('content'));
      const [object, keys] = await Promise.all([
        store.get('t/key', Infinity),
        keysOf(store, 't/'),
        store.put('u', Buffer.from('x')),
      ]);
      expect([object?.bytes.toString(), keys]).toEqual(['content', ['t/key']]);
    });

    test('a put that is cancelled while the store is silent ends, and is not sent again', async () => {
      const { store, requests } = await behindProxy(emulator, async () => 'stall');
      const cancellation = new AbortController();
      const putting = store.put('t/key', Buffer.from('x'), cancellation.signal);
      await expect.poll(() => requests.length, { timeout: 30_000 }).toBe(1);
      cancellation.abort(new Error('too late'));
      await expect(putting).rejects.toThrow('too late');
      expect(requests).toHaveLength(1);
    });

    test('only "no such key" counts as absence', async () => {
      const { store } = await behindProxy(emulator, async () => ({ status: 404, body: 'no route' }));
      for (const broken of [store, await openStore(settingsOf(emulator.flags('missing')))]) {
        await expect(broken.get('t/key', Infinity)).rejects.toThrow('404');
        await expect(broken.head('t/key')).rejects.toThrow('404');
        await expect(broken.readInto('t/key', 0, Buffer.alloc(1))).rejects.toThrow('404');
        await expect(broken.delete(['t/key'])).rejects.toThrow('404');
        await expect(keysOf(broken)).rejects.toThrow('404');
      }
    });

    test('an empty reply is not taken for an empty listing', async () => {
      const { store, direct } = await behindProxy(
        emulator,
        everyOtherTry(async () => ({ status: 200, body: '' })),
      );
      await direct.put('t/key', Buffer.from('x'));
      expect(await keysOf(store)).toEqual(['t/key']);
    });

    test('an object is refused by its stated size, before its body has come', async () => {
      const { store, direct, requests } = await behindProxy(emulator, async (_, forward) => ({
        ...(await forward()),
        halfway: 'stall',
      }));
      await direct.put('t/key', Buffer.alloc(1000));
      await expect(store.get('t/key', 999)).rejects.toMatchObject({ name: 'ObjectTooLargeError', size: 1000 });
      expect(requests).toHaveLength(1);
    });

    // Azure's client takes no reply without a length.
    test.skipIf(kind === 'azure')('an object of no stated size is refused as it arrives', async () => {
      const { store, direct } = await behindProxy(emulator, async (_, forward) => {
        const { headers: { 'content-length': length, ...headers } = {}, ...reply } = await forward();
        return { ...reply, headers, halfway: Number(length) > 1000 ? 'stall' : undefined };
      });
      await direct.put('t/small', Buffer.alloc(1000));
      await direct.put('t/large', Buffer.alloc(2002));
      expect((await store.get('t/small', 1000))?.bytes).toHaveLength(1000);
      await expect(store.get('t/large', 1000)).rejects.toThrow(ObjectTooLargeError);
    });

    test.each([200, 403])('a listing or an error of status %d that has no end is given up', async (status) => {
      const endless: Reply = { status, body: Buffer.alloc(2 * MAX_REPLY_BYTES + 2, ' '), halfway: 'stall' };
      const { store, direct } = await behindProxy(
        emulator,
        everyOtherTry(async () => endless),
        ['-tamp.store.stall_timeout=1h'],
      );
      await direct.put('t/key', Buffer.from('x'));
      // Only the limit can end the first try.
      const outcome = await keysOf(store).catch((error: Error) => [error.message]);
      expect(outcome).toEqual([expect.stringMatching(/^t\/key$|the reply has more than 33554432 bytes/)]);
    });

    test('a lock has its own error', async () => {
      const { store, requests } = await behindProxy(emulator, async () => locked);
      await expect(store.delete(['t/key'])).rejects.toThrow(DeleteLockedError);
      expect(requests).toHaveLength(1);
    });

    test('requests and their retries keep to the configured rate', async () => {
      const rate = ['-tamp.store.max_requests_per_second=20'];
      const { store, requests } = await behindProxy(
        emulator,
        everyOtherTry(async () => throttled),
        rate,
      );
      const start = performance.now();
      await Promise.all(Array.from({ length: 15 }, (_, n) => store.put(`t/${n}`, Buffer.from('x'))));
      expect(requests).toHaveLength(30);
      expect(performance.now() - start).toBeGreaterThan(28 * 50);
    });

    test('a writer waits while its parts are in flight, so memory does not follow the size', async () => {
      let release = () => {};
      const released = new Promise<void>((resolve) => (release = resolve));
      const { store, direct, requests } = await behindProxy(emulator, async (request, forward) => {
        if (isPart(request)) await released;
        return forward();
      });
      const partBytes = store.upload('t/key', 0).partBytes!;
      const content = randomBytes((partsAtOnce + 1.5) * partBytes);
      const uploading = upload(store, 't/key', content);
      await expect.poll(() => requests.filter(isPart).length, { timeout: 30_000 }).toBe(partsAtOnce);
      await sleep(100);
      expect(requests.filter(isPart)).toHaveLength(partsAtOnce);

      release();
      await uploading;
      const sizes = requests.filter(isPart).map(({ body }) => body.length / partBytes);
      expect(sizes.sort()).toEqual([0.5, ...Array(partsAtOnce + 1).fill(1)]);
      expect(content.equals((await direct.get('t/key', Infinity))!.bytes)).toBe(true);
    });
  });
}
