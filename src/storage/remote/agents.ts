// The connections of every cloud store: kept alive, and through the environment's proxy where that applies.

import { type ClientRequest, Agent as HttpAgent } from 'node:http';
import { type AgentOptions, Agent as HttpsAgent } from 'node:https';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { Agent, type AgentConnectOpts } from 'agent-base';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { isExempt, proxyIn, proxyVariableFor } from './proxy-rules.js';
import { trustSystemCertificates } from './system-certificates.js';

const POOL = { keepAlive: true, maxSockets: 256 };

export interface Agents {
  http: HttpAgent;
  https: HttpAgent;
}

/** `tls` is for the store. A proxy's own certificate is checked against the system's authorities. */
export function createAgents(tls: ConnectionOptions = {}, env = process.env): Agents {
  trustSystemCertificates();
  const [http, https] = [new HttpAgent(POOL), new HttpsAgent({ ...POOL, ...tls } as AgentOptions)];
  return {
    http: withProxy(http, proxyVariableFor('http', env), forwardingAgent, env),
    https: withProxy(https, proxyVariableFor('https', env), (proxy) => new TunnelAgent(proxy, tls), env),
  };
}

/** It keeps no connection, since the library can address a request that has begun only as it opens one. */
function forwardingAgent(proxy: URL): HttpAgent {
  return new HttpProxyAgent(proxy, { keepAlive: false });
}

/** The variable is read when a request needs it, so one that Tamp cannot use does not stop requests that are exempt. */
function withProxy(
  direct: HttpAgent,
  variable: string | undefined,
  through: (proxy: URL) => HttpAgent,
  env: NodeJS.ProcessEnv,
): HttpAgent {
  return variable ? new ChoosingAgent(direct, () => through(proxyIn(variable, env)), env) : direct;
}

/** One client also calls other hosts, such as the service that gives it credentials, so each request is judged. */
class ChoosingAgent extends Agent {
  private proxied?: HttpAgent;

  constructor(
    private readonly direct: HttpAgent,
    private readonly createProxied: () => HttpAgent,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    super(POOL);
  }

  connect(_: ClientRequest, { host = 'localhost', port }: AgentConnectOpts): HttpAgent {
    return isExempt({ host, port: Number(port) }, this.env) ? this.direct : (this.proxied ??= this.createProxied());
  }

  override destroy(): void {
    for (const agent of [this.direct, this.proxied]) agent?.destroy();
  }
}

/** The library would apply TLS options to the proxy, and not to the store behind it. */
class TunnelAgent extends HttpsProxyAgent<string> {
  constructor(
    proxy: URL,
    private readonly tls: ConnectionOptions,
  ) {
    super(proxy, POOL);
  }

  override connect(request: ClientRequest, options: AgentConnectOpts): ReturnType<HttpsProxyAgent<string>['connect']> {
    // The library drops the host, and an IP address is sent as no server name, so Node would not know what to expect.
    const expected = this.tls.servername || options.host || 'localhost';
    const identity: ConnectionOptions = {
      checkServerIdentity: (_, certificate) => checkServerIdentity(expected, certificate),
    };
    return super.connect(request, { ...options, ...this.tls, ...identity } as AgentConnectOpts);
  }
}
