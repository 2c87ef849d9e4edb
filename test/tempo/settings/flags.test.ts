import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tenantPolicy } from '../../../src/config/settings.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { loadFlags } from '../../helpers/data/settings-files.js';

test("Tempo's flags for Kafka and the block-builder reach their keys", () => {
  const settings = loadFlags({
    'tamp.block_builder.enabled': true,
    'ingest.address': '127.0.0.1:9092',
    'ingest.topic': 'traces',
    'ingest.tls-enabled': 't',
    'ingest.write-timeout': '1s',
    'ingest.enabled': true,
    'block-builder.max-bytes-per-cycle': 1_000_000,
    'block-builder.instance-id': 'builder-0',
    'block-builder.assigned-partitions': '{"builder-0": [0, 2]}',
    'search.enabled': true,
  });
  expect(settings.builder).toMatchObject({
    kafka: { address: '127.0.0.1:9092', topic: 'traces', tlsEnabled: true },
    maxConsumingBytes: 1_000_000,
    assignedPartitions: { 'builder-0': [0, 2] },
  });
  expect(settings.warnings.join()).not.toContain('unknown');
});

test.each(['config', 'limits'])('-%s.per-user-override-config gives a tenant its retention', (section) => {
  const file = join(scratchFolder(), 'overrides.yaml');
  writeFileSync(file, 'overrides: {audit: {block_retention: 8760h}}');
  const settings = loadFlags({
    'compactor.compaction.block-retention': '48h',
    [`${section}.per-user-override-config`]: file,
  });
  expect(['audit', 'shop'].map((tenant) => tenantPolicy(settings, tenant).retentionMs.value / 3_600_000)).toEqual([
    8760, 48,
  ]);
});
