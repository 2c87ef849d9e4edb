import { once } from 'node:events';
import { get } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { serveHttp } from '../../../src/workers/http/http-server.js';
import { pageRoutes } from '../../../src/workers/http/page-routes.js';
import { A, TestBucket } from '../../helpers/rigs/test-bucket.js';
import { overviewOf } from '../../overview/rig.js';

async function start() {
  const server = await serveHttp('127.0.0.1:0', pageRoutes(overviewOf(await TestBucket.with(A))));
  onTestFinished(server.stop);
  return server;
}

describe('the HTTP port', () => {
  it.each([
    ['api/timeline?tenant=t', 200, A],
    ['api/timeline', 400, '"tenant" is missing'],
    ['api/timeline?tenant=t&from=noon', 400, 'Unix milliseconds'],
    ['api/timeline?tenant=u', 400, 'no tenant u'],
    ['api/explain?block=12', 400, 'not the id of a block'],
    ['package.json', 404, 'Try /'],
  ])('answers /%s with %d', async (path, status, text) => {
    const response = await fetch((await start()).url + path);
    expect([response.status, await response.text()]).toEqual([status, expect.stringContaining(text)]);
  });

  it('only reads, and on the loopback address only under a loopback name', async () => {
    const { url } = await start();
    expect((await fetch(url, { method: 'POST' })).status).toBe(405);
    const [response] = await once(get(url, { headers: { host: 'tamp.example' } }), 'response');
    expect(response.resume().statusCode).toBe(403);
  });

  it('serves metrics to a scraper under any name, and to a browser only under a loopback name', async () => {
    const server = await serveHttp('127.0.0.1:0', {
      '/metrics': { anyHost: true, answer: async () => ({ body: '' }) },
    });
    onTestFinished(server.stop);
    const statusFor = async (host: string, agent: string) => {
      const [response] = await once(
        get(`${server.url}metrics`, { headers: { host, 'user-agent': agent } }),
        'response',
      );
      return response.resume().statusCode;
    };
    expect(await statusFor('tamp.example', 'Prometheus/3.0.0')).toBe(200);
    expect(await statusFor('tamp.example', 'Mozilla/5.0')).toBe(403);
    expect(await statusFor('localhost', 'Mozilla/5.0')).toBe(200);
  });

  it('names the setting if the address is malformed or taken', async () => {
    await expect(serveHttp('9464', {})).rejects.toThrow('Write HOST:PORT');
    await expect(serveHttp(`127.0.0.1:${(await start()).port}`, {})).rejects.toThrow('tamp.http.listen: cannot listen');
  });
});
