import { describe, expect, it } from 'vitest';
import { ensureIdentity, IDENTITY_KEY, readIdentity, replaceIdentity } from '../../../src/commit/control/identity.js';
import { MemoryStore } from '../../helpers/rigs/memory-store.js';

describe("a bucket's identity", () => {
  it.each([true, false])('is the same for processes that race to create it (conditional write: %s)', async (atomic) => {
    const store = new MemoryStore();
    if (!atomic) {
      store.createsAtomically = async () => false;
      store.putIfAbsent = (key, bytes) => store.put(key, bytes).then(() => true);
    }
    const identities = await Promise.all([1, 2, 3].map(() => ensureIdentity(store)));
    expect(identities).toEqual(Array(3).fill(await readIdentity(store)));
    expect(store.keys('')).toEqual([IDENTITY_KEY]);
  });

  it('is another in a copy that was written later, with no write of ours', async () => {
    const [original, copy] = [new MemoryStore({ now: () => 1e12 }), new MemoryStore({ now: () => 1e12 + 60_000 })];
    const identity = await ensureIdentity(original);
    await copy.put(IDENTITY_KEY, original.objects.get(IDENTITY_KEY)!.bytes);
    const ofCopy = await readIdentity(copy);
    expect(ofCopy).toMatch(/^[0-9a-f]{12}$/);
    expect(ofCopy).not.toBe(identity);
    expect(await ensureIdentity(copy)).toBe(ofCopy);
  });

  it('is made anew if it is damaged, and once if several processes replace it', async () => {
    const store = new MemoryStore();
    await store.put(IDENTITY_KEY, Buffer.from('{"version":'));
    const old = await ensureIdentity(store);
    const [first, second] = await Promise.all([1, 2].map(() => replaceIdentity(store, old)));
    expect([first === old, first === second]).toEqual([false, true]);
  });
});
