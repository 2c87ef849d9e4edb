import { describe, expect, test } from 'vitest';
import type { AzureSettings } from '../../../src/config/settings.js';
import { AzureRequests } from '../../../src/storage/azure/azure-requests.js';
import { settingsOf, startAzure } from '../../helpers/servers/emulators.js';
import { behindProxy, keysOf, upload } from '../exercise.js';
import { faithful } from '../proxy.js';

const azure = (await startAzure())!;
const flag = (key: string, value: unknown) => `-storage.trace.azure.${key}=${value}`;

describe.skipIf(!azure)('Azure', () => {
  test('blocks have the configured size, and every body has its MD5', async () => {
    const { store, requests } = await behindProxy(azure, faithful, [flag('buffer_size', 1 << 20)]);
    for (const size of [10, 5 << 19]) await upload(store, 't/key', Buffer.alloc(size));
    const bodies = requests.filter(({ url }) => !url.includes('blocklist'));
    expect(bodies.map(({ body }) => body.length).sort((a, b) => a - b)).toEqual([10, 1 << 19, 1 << 20, 1 << 20]);
    expect(bodies.filter(({ headers }) => !headers['content-md5'] && !headers['x-ms-blob-content-md5'])).toEqual([]);
  });

  test('the largest block fits in 50,000 parts', async () => {
    const { store } = await behindProxy(azure, faithful);
    expect(store.upload('t/key', 107_374_182_400).partBytes! * 50_000).toBeGreaterThanOrEqual(2 * 107_374_182_400);
  });

  test('the folders of a hierarchical namespace are not objects', async () => {
    const { store, flags } = await behindProxy(azure, faithful);
    const requests = new AzureRequests(settingsOf(flags) as AzureSettings);
    await requests.blobOf('t/b').upload('', 0, { metadata: { hdi_isfolder: 'true' } });
    await store.put('t/flag', new Uint8Array());
    expect(await keysOf(store)).toEqual(['t/flag']);
  });

  test('pages are joined', async () => {
    // Paging is signed, so the proxy splits the listing itself.
    const { store, direct } = await behindProxy(azure, async ({ url }, forward) => {
      const isFirst = !url.includes('marker=');
      const reply = await forward();
      const [first, second] = reply.body.toString().match(/<Blob>.*?<\/Blob>/gs)!;
      const page = isFirst ? `<Blobs>${first}</Blobs><NextMarker>a</NextMarker>` : `<Blobs>${second}</Blobs>`;
      const body = `<EnumerationResults ServiceEndpoint="e" ContainerName="c">${page}</EnumerationResults>`;
      return { status: 200, headers: { 'content-type': 'application/xml' }, body };
    });
    for (const key of ['t/a', 't/b']) await direct.put(key, Buffer.from('x'));
    expect(await keysOf(store)).toEqual(['t/a', 't/b']);
  });
});
