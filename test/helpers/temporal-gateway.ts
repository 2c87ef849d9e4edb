import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createSecureServer, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { scratchFolder } from './sample-buckets.js';

const GRPC_PERMISSION_DENIED = 7;
const GRPC_UNAUTHENTICATED = 16;

/** Stands before the test's server as a hosted Temporal would: TLS, an API key, and no operator's permissions. */
export async function startTemporalGateway(address: string, apiKey: string) {
  const folder = scratchFolder();
  const [keyFile, certFile] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=tamp-test'.split(' ');
  const extensions = ['-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=critical,CA:FALSE'];
  execFileSync('openssl', [...request, ...extensions, '-keyout', keyFile, '-out', certFile], { stdio: 'ignore' });

  const upstream = connect(`http://${address}`).on('error', () => {});
  const gateway = createSecureServer({ key: readFileSync(keyFile), cert: readFileSync(certFile) });
  gateway.on('stream', (stream, headers) => {
    stream.on('error', () => {});
    if (headers.authorization !== `Bearer ${apiKey}`) return refuse(stream, GRPC_UNAUTHENTICATED, 'bad API key');
    if (headers[':path']!.includes('OperatorService')) return refuse(stream, GRPC_PERMISSION_DENIED, 'not an operator');

    const call = upstream.request({ ...headers, ':scheme': 'http' }).on('error', () => stream.close());
    let trailers: IncomingHttpHeaders = {};
    call.on('trailers', (received) => (trailers = received));
    call.on('response', (response) => {
      if (stream.closed) return;
      // A call that fails at once has its status among the headers, and no body.
      if ('grpc-status' in response) return stream.respond(response, { endStream: true });
      stream.respond(response, { waitForTrailers: true });
      call.pipe(stream.on('wantTrailers', () => stream.sendTrailers(trailers)));
    });
    stream.on('close', () => call.close()).pipe(call);
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    upstream.destroy();
    gateway.close();
  });
  return { address: `127.0.0.1:${(gateway.address() as AddressInfo).port}`, certFile };
}

function refuse(stream: ServerHttp2Stream, status: number, message: string) {
  const grpc = { 'content-type': 'application/grpc', 'grpc-status': status, 'grpc-message': message };
  stream.resume().respond({ ':status': 200, ...grpc }, { endStream: true });
}
