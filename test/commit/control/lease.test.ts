import { expect, test } from 'vitest';
import { Lease, LEASE_MS, type Owner } from '../../../src/commit/control/lease.js';
import { nthCall, stallingAt, TestBucket } from '../../helpers/rigs/test-bucket.js';

const FIRST: Owner = {
  namespaceID: 'one',
  namespace: 'default',
  address: 'temporal:7233',
  localServer: false,
  host: 'a',
  pid: 10,
};
const SECOND: Owner = { ...FIRST, namespaceID: 'two', host: 'b', pid: 20 };
const LOCAL: Owner = { ...FIRST, address: '127.0.0.1:7233', localServer: true };

async function ownedBy(owner: Owner) {
  const bucket = new TestBucket();
  const first = new Lease(bucket.store, 'first', () => true);
  expect(await first.claim(owner)).toEqual([]);
  return { bucket, first, second: (isRunning = true) => new Lease(bucket.store, 'second', () => isRunning) };
}

test('a live owner keeps out another namespace, even one of the same name and address, and is named', async () => {
  const { bucket, first, second } = await ownedBy(FIRST);
  for (let renewals = 0; renewals < 3; renewals++) {
    bucket.now += LEASE_MS;
    expect(await second().claim(SECOND)).toMatchObject([FIRST]);
    expect(await first.renew(FIRST)).toBeUndefined();
  }
  expect(bucket.store.keys()).toEqual(['tamp-owner-first.json']);
  await first.release();
  expect(await second().claim(SECOND)).toEqual([]);
});

test.each([
  ['another machine with the same namespace', { ...SECOND, namespaceID: 'one', address: '10.0.0.1:7233' }],
  ['the same server after it has lost its database', { ...SECOND, host: 'a' }],
])('%s is no rival', async (_, joiner) => {
  const { first, second } = await ownedBy(FIRST);
  expect(await second().claim(joiner)).toEqual([]);
  expect(await first.renew(FIRST)).toBeUndefined();
});

test('a lapsed owner is replaced, and when it wakes it is the one to give way', async () => {
  const { bucket, first, second } = await ownedBy(FIRST);
  bucket.now += LEASE_MS + 1;
  const successor = second();
  expect(await successor.claim(SECOND)).toEqual([]);
  expect(await first.renew(FIRST)).toMatchObject(SECOND);
  expect(await successor.renew(SECOND)).toBeUndefined();
});

test.each([
  ['ran a local server here, and is gone', LOCAL, {}, false, 0],
  ['ran a local server here under what is now our pid', LOCAL, { pid: LOCAL.pid }, true, 0],
  ['runs a local server here', LOCAL, {}, true, 1],
  ['ran a local server on another host', LOCAL, { host: 'b' }, false, 1],
  ['used another server, and is gone', FIRST, {}, false, 1],
])('an owner that %s', async (_, owner, changes, isRunning, rivals) => {
  const { second } = await ownedBy(owner);
  const newcomer = { ...SECOND, host: 'a', address: '127.0.0.1:40000', ...changes };
  expect(await second(isRunning).claim(newcomer)).toHaveLength(rivals);
});

test('of two that ask at once, at most one wins', async () => {
  for (const request of [1, 2, 3]) {
    const { store } = new TestBucket();
    let second: unknown[] = [];
    const meanwhile = async () => (second = await new Lease(store, 'second', () => true).claim(SECOND));
    const first = await new Lease(store.through(stallingAt(nthCall(request), meanwhile)), 'first', () => true).claim(
      FIRST,
    );
    expect(first.length + second.length).toBe(1);
  }
});

test('one process reports for each cycle: the lowest rank, then the oldest, and another when that one is dead', async () => {
  const bucket = new TestBucket();
  const offers = [
    { cycle: 'a', rank: 1 },
    { cycle: 'a', rank: 0 },
    { cycle: 'a', rank: 0 },
    { cycle: 'b', rank: 1 },
    undefined,
  ];
  const processes = offers.map((reports, n) => ({
    self: { ...FIRST, reports },
    lease: new Lease(bucket.store, `${9 - n}`, () => true),
  }));
  for (const { self, lease } of processes) {
    bucket.now += 1000;
    await lease.claim(self);
  }
  const reportersAmong = async (alive: typeof processes) => {
    for (const { self, lease } of [...alive, ...alive]) await lease.renew(self);
    return alive.filter(({ lease }) => lease.isReporter).map((each) => processes.indexOf(each));
  };
  expect(await reportersAmong(processes)).toEqual([1, 3]);
  bucket.now += LEASE_MS + 1;
  expect(await reportersAmong(processes.toSpliced(1, 1))).toEqual([2, 3]);
});
