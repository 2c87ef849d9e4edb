import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

/** A proxy to the test's S3 server that holds back reads of block data, which keeps merges running until `open`. */
export async function startS3Gate(s3Endpoint: string, exceptBlocks: string[] = []) {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  let heldReads = 0;

  const proxy = createServer(async (request, response) => {
    const { method, url = '', headers } = request;
    if (method === 'GET' && url.includes('/data.parquet') && !exceptBlocks.some((id) => url.includes(id))) {
      heldReads += 1;
      await opened;
    }
    const upstream = forward(s3Endpoint + url, { method, headers }, (answer) => {
      answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
    });
    request.pipe(upstream.on('error', () => response.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    proxy.close();
    proxy.closeAllConnections();
  });
  return { host: `127.0.0.1:${(proxy.address() as AddressInfo).port}`, open, isHolding: () => heldReads > 0 };
}
