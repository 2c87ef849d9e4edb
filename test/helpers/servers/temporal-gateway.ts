import { connect, createSecureServer, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { onTestFinished } from 'vitest';
import { selfSignedCertificate } from './certificate.js';
import { listenOnLoopback } from './server-rig.js';

const GRPC_PERMISSION_DENIED = 7;
const GRPC_UNAUTHENTICATED = 16;

/** Stands before the test's server as a hosted Temporal would: TLS, an API key, and no operator's permissions. */
export async function startTemporalGateway(openssl: string, address: string, apiKey: string) {
  const extensions = ['subjectAltName=IP:127.0.0.1', 'basicConstraints=critical,CA:FALSE'];
  const { certFile, tls } = selfSignedCertificate(openssl, 'tamp-test', extensions);

  const upstream = connect(`http://${address}`).on('error', () => {});
  const gateway = createSecureServer(tls);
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
  const { host, stop } = await listenOnLoopback(gateway);
  onTestFinished(() => {
    upstream.destroy();
    stop();
  });
  return { address: host, certFile };
}

function refuse(stream: ServerHttp2Stream, status: number, message: string) {
  const grpc = { 'content-type': 'application/grpc', 'grpc-status': status, 'grpc-message': message };
  stream.resume().respond({ ':status': 200, ...grpc }, { endStream: true });
}
