import type { Key } from '../../config/keys/key.js';
import type { Assignments } from '../../config/reading/assignments.js';
import type { Findings } from '../../config/reading/findings.js';
import type { Resolver } from '../../config/reading/resolver.js';
import {
  BUILDER_ENABLED_KEY,
  BUILDER_KEYS,
  type BuilderSettings,
  type ColumnSetting,
  DEFAULT_COLUMNS_OVERRIDE_KEY,
  TENANT_COLUMNS_OVERRIDE_KEY,
} from './keys/builder-keys.js';

const FORMATS = ['vParquet3', 'vParquet4', 'vParquet5'];
const SASL_MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'];
const ORDINAL = /-(\d+)$/;

/** Undefined unless the block-builder is on. Only then are its settings checked and reported. */
export function resolveBuilder(resolver: Resolver): BuilderSettings | undefined {
  if (!resolver.resolve(BUILDER_ENABLED_KEY).value) return undefined;
  const settings = resolver.values(BUILDER_KEYS);
  const refuse = (key: Key, fault: string): void =>
    resolver.findings.error(resolver.assignments.get(key).source, `${key.path} ${fault}`);
  const requireOneOf = (key: Key, value: string, choices: string[]): void => {
    if (!choices.includes(value)) refuse(key, `is ${value}, which is not supported. Use ${choices.join(', ')}.`);
  };

  const { kafka, instanceID, assignedPartitions } = settings;
  requireOneOf(BUILDER_KEYS.format, settings.format, FORMATS);
  requireOneOf(BUILDER_KEYS.kafka.saslMechanism, kafka.saslMechanism, SASL_MECHANISMS);
  if (!/^[\w.-]+$/.test(kafka.topic)) refuse(BUILDER_KEYS.kafka.topic, "must name the topic of Tempo's distributors.");
  if (!kafka.saslUsername !== !kafka.saslPassword) {
    refuse(BUILDER_KEYS.kafka.saslUsername, 'and sasl_password go together. Set both or neither.');
  }
  const columnFault = faultOfColumns(settings.dedicatedColumns);
  if (columnFault) refuse(BUILDER_KEYS.dedicatedColumns, `is invalid: ${columnFault}.`);

  const instances = Object.keys(assignedPartitions);
  if (instances.length > 0 && !instances.includes(instanceID)) {
    refuse(BUILDER_KEYS.instanceID, `is ${instanceID}, but assigned_partitions has only ${instances.join(', ')}.`);
  } else if (instances.length === 0 && settings.partitionsPerInstance > 0 && !ORDINAL.test(instanceID)) {
    refuse(BUILDER_KEYS.instanceID, `is ${instanceID}, but partitions_per_instance needs one that ends in -NUMBER.`);
  }
  return settings;
}

/** The partitions of this instance. Undefined if none is assigned to any, so that all workers share them all. */
export function assignedPartitions(settings: BuilderSettings): number[] | undefined {
  const { assignedPartitions: byInstance, instanceID, partitionsPerInstance: count } = settings;
  if (Object.keys(byInstance).length > 0) return byInstance[instanceID];
  if (count === 0) return undefined;
  const first = Number(ORDINAL.exec(instanceID)?.[1]) * count;
  return Array.from({ length: count }, (_, position) => first + position);
}

/** A tenant's override if it is set and valid, as in Tempo, and otherwise the list of the block settings. */
export function dedicatedColumnsOf(
  main: Assignments,
  entry: Assignments | undefined,
  findings: Findings,
): ColumnSetting[] {
  const { path, value, source } = entry?.get(TENANT_COLUMNS_OVERRIDE_KEY) ?? main.get(DEFAULT_COLUMNS_OVERRIDE_KEY);
  const fault = faultOfColumns(value);
  if (fault && main.get(BUILDER_ENABLED_KEY).value) findings.warn(source, `${path} is ignored: ${fault}.`);
  return value.length > 0 && !fault ? value : main.get(BUILDER_KEYS.dedicatedColumns).value;
}

function faultOfColumns(columns: ColumnSetting[]): string | undefined {
  const seen = new Set<string>();
  for (const { scope, name, type, options } of columns) {
    if (name === '') return 'an entry has no name';
    if (!['resource', 'span', 'event'].includes(scope)) return `the scope of ${name} must be resource, span or event`;
    if (!['string', 'int'].includes(type)) return `the type of ${name} must be string or int`;
    if (!options.every((option) => ['array', 'blob'].includes(option))) return `${name} has an unknown option`;
    if (seen.has(`${scope} ${name}`)) return `${name} is listed twice`;
    seen.add(`${scope} ${name}`);
  }
  return undefined;
}
