// The block-builder's objects, which lie in the root because a partition holds many tenants.

export interface PartitionAddress {
  topic: string;
  partition: number;
}

const BUILDER_FILE = /^tamp-(partition|rejected|gap)-\d+-[\w.-]+\.\d{16}\.json$/;
const NUMBER_DIGITS = 16;

export const PARTITION_RECORDS_PREFIX = 'tamp-partition-';

type Kind = 'partition' | 'rejected' | 'gap';

export function builderPrefix(kind: Kind, { topic, partition }: PartitionAddress): string {
  return `tamp-${kind}-${partition}-${topic}.`;
}

/** `number` is a sequence number or an offset. The padding makes keys sort by it. */
export function builderKey(kind: Kind, address: PartitionAddress, number: number): string {
  return `${builderPrefix(kind, address)}${String(number).padStart(NUMBER_DIGITS, '0')}.json`;
}

export function isBuilderFile(file: string): boolean {
  return BUILDER_FILE.test(file);
}
