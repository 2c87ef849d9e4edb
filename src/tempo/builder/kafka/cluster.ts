import { isIP } from 'node:net';
import {
  type Broker,
  Connection,
  type ConnectionOptions,
  findCoordinatorV4,
  metadataV12,
  parseBroker,
  ResponseError,
  type SASLOptions,
} from '@platformatic/kafka';
import { tlsOptions } from '../../../storage/remote/tls-options.js';
import type { KafkaSettings } from '../../settings/keys/builder-keys.js';

const GROUP_KEY = 0;
/** The library counts the TLS and SASL handshakes as part of dialling, which Tempo does not. */
const HANDSHAKE_MS = 10_000;

export interface TopicLayout {
  topicID: string;
  /** By partition. Undefined while it has no leader. */
  leaders: Map<number, Broker | undefined>;
}

function connectionOptions(settings: KafkaSettings): ConnectionOptions {
  const { saslMechanism, saslUsername: username, saslPassword: password } = settings;
  return {
    connectTimeout: settings.dialTimeoutMs + HANDSHAKE_MS,
    ...(settings.tlsEnabled && { tls: tlsOptions(settings.tls, 'ingest.kafka') }),
    ...(username && { sasl: { mechanism: saslMechanism as SASLOptions['mechanism'], username, password } }),
  };
}

/** The library fails a whole reply for the error of one partition. That must not hold up the others. */
export function despitePartitionErrors<Reply>(request: Promise<Reply>): Promise<Reply> {
  return request.catch((error: unknown) => {
    if (error instanceof ResponseError) return error.response as Reply;
    throw error;
  });
}

/** Connections to a cluster's brokers, and which of them to ask. */
export class Cluster {
  private readonly options: ConnectionOptions;
  private readonly connections = new Map<string, Promise<Connection>>();
  private readonly seeds: Broker[];
  private knownBrokers: Broker[] = [];

  /** Throws `UsageError` if a TLS file cannot be read. */
  constructor(private readonly settings: KafkaSettings) {
    this.options = connectionOptions(settings);
    this.seeds = settings.address.split(',').map((address: string) => parseBroker(address.trim()));
  }

  async readLayout(): Promise<TopicLayout> {
    const { brokers, topics } = await this.askAny(async (connection) => {
      const request = metadataV12.api.async(connection, [this.settings.topic], false, false);
      const reply = await despitePartitionErrors(request);
      return reply.topics[0].errorCode === 0 ? reply : request;
    });
    this.knownBrokers = brokers;
    const leaders = topics[0].partitions.map(
      ({ partitionIndex, leaderId }) => [partitionIndex, brokers.find(({ nodeId }) => nodeId === leaderId)] as const,
    );
    return { topicID: topics[0].topicId, leaders: new Map(leaders) };
  }

  async findCoordinator(group: string): Promise<Broker> {
    const reply = await this.askAny((connection) => findCoordinatorV4.api.async(connection, GROUP_KEY, [group]));
    return reply.coordinators[0];
  }

  /** A connection on which a request has failed is not used again. */
  async ask<Reply>(broker: Broker, request: (connection: Connection) => Promise<Reply>): Promise<Reply> {
    const address = `${broker.host}:${broker.port}`;
    const opening = this.connections.get(address) ?? this.connect(broker);
    this.connections.set(address, opening);
    try {
      return await request(await opening);
    } catch (error) {
      if (this.connections.get(address) === opening) this.connections.delete(address);
      await hangUp(opening);
      throw error;
    }
  }

  async close(): Promise<void> {
    const all = [...this.connections.values()];
    this.connections.clear();
    await Promise.all(all.map(hangUp));
  }

  private async askAny<Reply>(request: (connection: Connection) => Promise<Reply>): Promise<Reply> {
    let firstError: unknown;
    for (const broker of [...this.seeds, ...this.knownBrokers]) {
      try {
        return await this.ask(broker, request);
      } catch (error) {
        firstError ??= error;
      }
    }
    throw firstError;
  }

  private async connect({ host, port }: Broker): Promise<Connection> {
    // A proxy in front of the brokers routes by the name in the handshake, which may not be an IP address.
    const tlsServerName = this.settings.tls.serverName || isIP(host) === 0;
    const connection = new Connection(this.settings.clientID, { ...this.options, tlsServerName });
    // The request that is under way, or the next one, fails with it.
    connection.on('error', () => {});
    await connection.connect(host, port);
    return connection;
  }
}

async function hangUp(opening: Promise<Connection>): Promise<void> {
  const connection = await opening.catch(() => undefined);
  const closed = connection?.close();
  connection?.socket.destroy();
  await closed;
}
