import { resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tenantPolicy } from '../../../src/config/settings.js';
import { HOUR, MINUTE } from '../../../src/config/units.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { flagsOf, refusal, SAMPLE_CONFIGS, workIn } from '../../helpers/data/settings-files.js';

workIn(SAMPLE_CONFIGS);

const load = (file, { env = {}, ...request } = {}) => loadSettings({ configFiles: [file], ...request }, env);
const local = (folder) => ({ backend: 'local', path: resolve(SAMPLE_CONFIGS, folder) });
const OTHER = 'some-other-tenant';

// Each tenant has its retention and window in hours, and its max_bytes_per_trace.
const SAMPLES = [
  {
    file: 'local-v1.yaml',
    storage: local('orchard-blocks'),
    tenants: { [OTHER]: [336, 1, 5e6] },
    grace: 36 * HOUR,
    maxBlockBytes: 250_000_000,
  },
  {
    file: 's3-helm.yaml',
    storage: { bucket: 'harbour-traces', endpoint: 'objects.example.com:9000', insecure: true, forcePathStyle: true },
    tenants: { [OTHER]: [96, 1, 5e6] },
    maxObjects: 3_000_000,
  },
  {
    file: 's3-env.yaml',
    request: { expandEnv: true, env: { TRACE_BUCKET: '0123', STORE_HOST: '127.0.0.1' } },
    storage: { backend: 's3', bucket: '0123', endpoint: '127.0.0.1:9000', insecure: false, prefix: '', region: '' },
    tenants: { [OTHER]: [120, 1, 5e6] },
  },
  {
    file: 'azure-operator.yaml',
    request: { flags: flagsOf({ 'storage.trace.azure.storage_account_name': 'meadow' }) },
    storage: { container: 'meadow-traces', accountName: 'meadow', endpointSuffix: 'blob.example.com' },
    tenants: { [OTHER]: [60, 1, 8e6], billing: [240, 1, 0], preview: [60, 1, 0] },
  },
  {
    file: 'gcs-v3-split.yaml',
    storage: { bucket: 'lantern-traces', prefix: 'eu/tempo', endpoint: 'http://127.0.0.1:4443/storage/v1/' },
    tenants: { [OTHER]: [336, 4, 5e6] },
    grace: 30 * MINUTE,
    maxBlockBytes: 100_000_000,
  },
  {
    file: 'anchors.yaml',
    storage: local('anchor-blocks'),
    tenants: {
      [OTHER]: [200, 0.5, 5e6],
      plain: [72, 2, 0],
      copy: [72, 2, 0],
      'merge-first': [720, 2, 0],
      'merge-last': [72, 2, 0],
    },
    grace: 20 * MINUTE,
    maxBlockBytes: 2_000_000_000,
  },
  {
    file: 'tenant-ids.yaml',
    storage: { backend: 's3', bucket: 'quarry-traces', endpoint: '127.0.0.1:9000', insecure: true },
    tenants: {
      '4711': [336, 1, 0],
      '007': [36, 1, 0],
      '1e3': [8760, 1, 0],
      '12345678901234567890': [2160, 1, 0],
      no: [500, 1, 0],
      'big-traces': [500, 1, 4e7],
      '7': [240, 1, 0],
      '1000': [240, 1, 0],
      constructor: [240, 1, 0],
    },
    disabled: ['no'],
  },
  {
    file: 'legacy-flat.yaml',
    storage: { backend: 'gcs', bucket: 'willow-traces' },
    tenants: { [OTHER]: [168, 1, 5e6], audit: [1080, 6, 0], noisy: [336, 1, 0] },
  },
  {
    file: 'zero-unset-variable.yaml',
    request: { expandEnv: true, env: { KEEP_FOR: '36h' } },
    storage: local('pond-blocks'),
    tenants: { [OTHER]: [36, 1, 5e6] },
  },
];

describe('the sample configurations', () => {
  it.each(SAMPLES)('$file gives the values that Tempo ends up with', (sample) => {
    const settings = structuredClone(load(sample.file, sample.request));

    expect(settings.storage).toMatchObject(sample.storage);
    expect(settings.retention.graceMs).toBe(sample.grace ?? HOUR);
    expect(settings.selection.maxBlockBytes).toBe(sample.maxBlockBytes ?? 107_374_182_400);
    expect(settings.selection.maxObjects).toBe(sample.maxObjects ?? 6_000_000);
    expect(settings.warnings.filter((warning) => warning.includes('unknown key'))).toEqual([]);
    for (const [tenant, expected] of Object.entries(sample.tenants)) {
      const { retentionMs, windowMs, maxBytesPerTrace, disabled } = tenantPolicy(settings, tenant);
      expect([retentionMs.value / HOUR, windowMs.value / HOUR, maxBytesPerTrace.value], tenant).toEqual(expected);
      expect(disabled.value, tenant).toBe(sample.disabled?.includes(tenant) ?? false);
    }
  });

  it.each([
    ['s3-env.yaml', {}, /s3-env.yaml:4: .*not a duration.*expand-env[^]*s3-env.yaml:13: .*not a boolean/],
    ['zero-unset-variable.yaml', { expandEnv: true }, /yaml:4: .*block_retention is 0s.* is empty/],
    ['zero-null-section.yaml', {}, /yaml:3: .*compacted_block_retention is 0s[^]*yaml:3: .*\.block_retention is 0s/],
    ['bad-days.yaml', {}, /^bad-days.yaml:4: backend_worker.compaction.block_retention: "14d".*write 336h/],
    ['bad-section.yaml', {}, /^bad-section.yaml:3: .*block_retention in backend_worker.*backend_worker.compaction/],
    ['bad-endpoint.yaml', {}, /^bad-endpoint.yaml:7: .*host and an optional port.*Write objects.example.com\.$/],
  ])('%s is refused with its line and the fix', (file, request, message) => {
    expect(refusal(() => load(file, request))).toMatch(message);
  });

  it('warns of keys in the copy where Tempo ignores them', () => {
    expect(load('gcs-v3-split.yaml').warnings).toEqual([
      expect.stringMatching(/yaml:10: Tamp uses backend_worker.compaction.compaction_window/),
      expect.stringMatching(/yaml:6: .*block_retention \(72h\) has no effect.*336h applies/),
    ]);
  });

  it('names both the entry and the default that it hides', () => {
    expect(load('legacy-flat.yaml').warnings).toContainEqual(
      expect.stringMatching(/overrides.yaml:5: the entry "noisy" hides .* of 168h \(legacy-flat.yaml:5\), so 336h/),
    );
  });

  it("gives the origin of each of a tenant's values", () => {
    const settings = load('legacy-flat.yaml');
    const sources = ['audit', 'noisy', OTHER].map((tenant) => tenantPolicy(settings, tenant).retentionMs.source);
    expect(sources).toEqual(['legacy-flat.overrides.yaml:3', 'default', 'legacy-flat.yaml:5']);
  });
});
