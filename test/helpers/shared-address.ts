import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';
import type { S3Server } from './s3-server.js';

/** One endpoint before several of the test's S3 servers. The access key chooses among them, as it does in Ceph. */
export async function startSharedAddress(servers: S3Server[]) {
  const proxy = createServer((request, response) => {
    const { method, url = '', headers } = request;
    const { endpoint } = servers.find(({ accessKey }) => headers.authorization?.includes(`=${accessKey}/`))!;
    const upstream = forward(endpoint + url, { method, headers });
    upstream.on('response', (answer) => answer.pipe(response.writeHead(answer.statusCode!, answer.headers)));
    request.pipe(upstream.on('error', () => response.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close().closeAllConnections());
  return `127.0.0.1:${(proxy.address() as AddressInfo).port}`;
}
