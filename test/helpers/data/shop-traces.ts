// Traces of an imaginary web shop: about 19 spans each with a long tail, ids and URLs of high cardinality, events.

import { Seeded } from '../seeded.js';
import type { Attributes, TestScope, TestSpan, TestTrace } from './otlp.js';

export const SHOP_START = 1_790_000_000_000_000_000n;
export const SHOP_SECONDS = 300;

const [INTERNAL, SERVER, CLIENT, PRODUCER] = [1, 2, 3, 4];
const SERVICES =
  'cart checkout geo ledger price profile search session payment user stock mail ads fraud tax ship review media auth quote'.split(
    ' ',
  );
const METHODS = ['GET', 'GET', 'GET', 'POST', 'PUT', 'DELETE'];
const CALLS = ['Get', 'List', 'Create', 'Update'];
const SCOPES = Object.fromEntries(
  ['http', 'grpc', 'sql', 'app', 'queue'].map((name): [string, TestScope] => [
    name,
    { name: `shop.${name}`, version: '1.8.0' },
  ]),
);

const PODS = SERVICES.map((service, number) => {
  const random = new Seeded(number);
  return Array.from({ length: 12 }, () => ({
    'service.name': `${service}-service`,
    'service.version': `1.${random.below(3)}.0`,
    'service.instance.id': random.uuid(),
    'deployment.environment': 'prod',
    'k8s.cluster.name': `prod-eu-${random.below(3)}`,
    'k8s.namespace.name': `team-${service}`,
    'k8s.pod.name': `${service}-${random.hex(8)}-${random.hex(4)}`,
    'k8s.container.name': service,
    'k8s.node.name': `node-${random.below(100)}`,
    'host.arch': 'amd64',
    'process.pid': BigInt(random.below(40000)),
    'telemetry.sdk.language': random.pick(['go', 'java', 'nodejs']),
    'telemetry.sdk.name': 'opentelemetry',
    'telemetry.sdk.version': '1.38.0',
  }));
});

type Operation = Pick<TestSpan, 'scope' | 'name' | 'kind' | 'attributes' | 'links'> & { hasMessages?: boolean };

function serverOperation(random: Seeded, service: string): Operation {
  const method = random.pick(METHODS);
  const attributes = {
    'http.request.method': method,
    'url.path': `/api/v1/${service}/${random.below(1e6)}`,
    'url.scheme': 'https',
    'server.address': `${service}.svc.example`,
    'server.port': 8080n,
    'http.route': `/api/v1/${service}/{id}`,
    'http.response.status_code': random.pick([200n, 200n, 200n, 200n, 201n, 404n]),
    'http.response.body.size': BigInt(random.below(50000)),
    'client.address': `198.51.100.${random.below(256)}`,
    'user_agent.original': `Mozilla/5.0 (X11; Linux x86_64) Example/${100 + random.below(30)}.0`,
    'request.id': random.uuid(),
    'enduser.id': `u${random.below(2e6)}`,
  };
  return { scope: SCOPES.http, name: `${method} /api/v1/${service}/{id}`, kind: SERVER, attributes };
}

const OTHER_OPERATIONS: ((random: Seeded, peer: string) => Operation)[] = [
  (random, peer) => {
    const method = random.pick(METHODS);
    const url = `http://${peer}.svc.example:8080/api/v1/${peer}/${random.below(1e6)}?page=${random.below(20)}`;
    const peerOf = { 'net.peer.name': `${peer}.svc.example`, 'net.peer.port': 8080n };
    const attributes = { 'http.method': method, 'http.url': url, 'http.status_code': 200n, ...peerOf };
    return { scope: SCOPES.http, name: method, kind: CLIENT, attributes };
  },
  (random, peer) => {
    const call = random.pick(CALLS);
    const rpc = { 'rpc.system': 'grpc', 'rpc.service': `shop.${peer}`, 'rpc.method': call, 'rpc.grpc.status_code': 0n };
    const attributes = { ...rpc, 'net.peer.name': `${peer}.svc.example` };
    return {
      scope: SCOPES.grpc,
      name: `shop.${peer}/${call}`,
      kind: CLIENT,
      attributes,
      hasMessages: random.chance(0.5),
    };
  },
  (random, peer) => {
    const statement = `SELECT id, state, updated_at FROM ${peer}_${random.below(12)} WHERE owner = $1 LIMIT ${random.pick([1, 20, 100])}`;
    const attributes = {
      'db.system': 'postgresql',
      'db.name': peer,
      'db.statement': statement,
      'db.rows': BigInt(random.below(100)),
    };
    return { scope: SCOPES.sql, name: `SELECT ${peer}`, kind: CLIENT, attributes };
  },
  (random, peer) => {
    const attributes: Attributes = {
      'app.cache.hit': random.chance(0.7),
      'app.score': random.next(),
      'app.items': BigInt(random.below(40)),
    };
    if (random.chance(0.1)) attributes['app.flags'] = ['beta', `cohort-${random.below(9)}`];
    return { scope: SCOPES.app, name: `compute ${peer}`, kind: INTERNAL, attributes };
  },
  (random, peer) => {
    const attributes = {
      'messaging.system': 'kafka',
      'messaging.destination.name': `${peer}-events`,
      'messaging.kafka.offset': BigInt(random.below(1e9)),
    };
    const links = random.chance(0.1)
      ? [{ traceId: random.bytes(16), spanId: random.bytes(8), attributes: { cause: 'batch' } }]
      : [];
    return { scope: SCOPES.queue, name: `${peer}-events publish`, kind: PRODUCER, attributes, links };
  },
];

function addEvents(random: Seeded, span: TestSpan, hasMessages = false) {
  const at = () => span.start + BigInt(random.below(Number(span.end - span.start)));
  span.events = (hasMessages ? ['SENT', 'RECEIVED'] : []).map((type) => {
    const attributes = {
      'message.type': type,
      'message.id': 1n,
      'message.uncompressed_size': BigInt(random.below(4000)),
    };
    return { time: at(), name: 'message', attributes };
  });
  if (!random.chance(0.02)) return;
  span.error = `upstream timed out after ${random.below(5000)} ms`;
  const frames = Array.from(
    { length: 12 },
    () => `\tat shop.${random.pick(SERVICES)}.Handler.call(Handler.java:${random.below(900)})`,
  );
  const attributes = {
    'exception.type': 'TimeoutException',
    'exception.message': span.error,
    'exception.stacktrace': frames.join('\n'),
  };
  span.events.push({ time: at(), name: 'exception', attributes });
}

/** Spans come grouped by resource and scope, as an exporter would batch them. */
export function shopTrace(
  random: Seeded,
  id: Uint8Array,
  spanCount = Math.min(2000, Math.ceil(random.logNormal(11, 1.02))),
): TestTrace {
  const pods = PODS.map((ofService) => random.pick(ofService));
  const made: { span: TestSpan; service: number }[] = [];
  while (made.length < spanCount) {
    const parent = made.length > 0 ? made[made.length - 1 - random.below(Math.min(made.length, 8))] : undefined;
    const isServer = !parent || (parent.span.kind === CLIENT && random.chance(0.4));
    const service = isServer ? random.below(SERVICES.length) : parent.service;
    const { hasMessages, ...operation } = isServer
      ? serverOperation(random, SERVICES[service])
      : random.pick(OTHER_OPERATIONS)(random, random.pick(SERVICES));
    const start = parent
      ? parent.span.start + BigInt(random.below(2e6))
      : SHOP_START + BigInt(random.below((SHOP_SECONDS - 10) * 1e9));
    const end = start + BigInt(Math.ceil(Math.min(5e9, random.logNormal(3e6, 1.3))));
    const span = { ...operation, resource: pods[service], id: random.bytes(8), parent: parent?.span.id, start, end };
    addEvents(random, span, hasMessages);
    made.push({ span, service });
  }
  made.sort(
    (first, second) =>
      first.service - second.service ||
      (first.span.scope.name < second.span.scope.name ? -1 : Number(first.span.scope !== second.span.scope)),
  );
  return { id, spans: made.map(({ span }) => span) };
}

export function sortedTraceIds(random: Seeded, count: number) {
  return Array.from({ length: count }, () => random.bytes(16)).sort(Buffer.compare);
}
