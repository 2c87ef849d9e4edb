import { once } from 'node:events';
import { createServer, request, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, type ServerOptions } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { selfSignedCertificate } from '../helpers/servers/certificate.js';
import { listenOnLoopback } from '../helpers/servers/server-rig.js';

export interface ProxiedRequest {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export interface Reply {
  status: number;
  headers?: IncomingHttpHeaders;
  body: Buffer | string;
  /** Sends half of the body, and then closes the connection or goes silent. */
  halfway?: 'cut' | 'stall';
}

/** `drop` closes the connection with no reply, and `stall` leaves it open with none. */
export type Behaviour = (
  request: ProxiedRequest,
  forward: (changes?: Partial<ProxiedRequest>) => Promise<Reply>,
) => Promise<Reply | 'drop' | 'stall'>;

export function s3Error(status: number, code: string, message = 'from the test proxy'): Reply {
  return { status, body: `<Error><Code>${code}</Code><Message>${message}</Message></Error>` };
}

/** Stands between a client and one of the test's servers, and misbehaves as told. */
export async function startProxy(target: string, behave: Behaviour, tls?: ServerOptions) {
  const requests: ProxiedRequest[] = [];
  const handle = async (incoming: IncomingMessage, response: ServerResponse) => {
    const { method = '', url = '', headers } = incoming;
    const proxied = { method, url, headers, body: await buffer(incoming) };
    requests.push(proxied);
    const reply = await behave(proxied, (changes) => forward(target, { ...proxied, ...changes }));
    if (reply === 'drop') response.destroy();
    else if (reply !== 'stall') send(response, reply);
  };
  const listener = (incoming: IncomingMessage, response: ServerResponse) =>
    void handle(incoming, response).catch(() => response.destroy());
  return { ...(await listenOnLoopback(tls ? createTlsServer(tls, listener) : createServer(listener))), requests };
}

async function forward(target: string, { method, url, headers, body }: ProxiedRequest): Promise<Reply> {
  const outgoing = request(`http://${target}${url}`, { method, headers, agent: false }).end(body);
  // A server that refuses a request may reset the connection after its reply, when `once` no longer listens.
  outgoing.on('error', () => {});
  const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
  return { status: response.statusCode!, headers: response.headers, body: await buffer(response) };
}

function send(response: ServerResponse, { status, headers, body, halfway }: Reply) {
  response.writeHead(status, headers);
  if (!halfway) return void response.end(body);
  response.write(Buffer.from(body).subarray(0, body.length >> 1), () => halfway === 'cut' && response.destroy());
}

export const faithful: Behaviour = (_, forward) => forward();

/** Misbehaves on every other try of each request. */
export function everyOtherTry(misbehave: Behaviour): Behaviour {
  const failedLast = new Set<string>();
  return (request, forward) => {
    const name = `${request.method} ${request.url}`;
    if (failedLast.delete(name)) return forward();
    failedLast.add(name);
    return misbehave(request, forward);
  };
}

export function storeCertificate(openssl: string) {
  return selfSignedCertificate(openssl, 'store.test', ['subjectAltName=DNS:store.test']);
}
