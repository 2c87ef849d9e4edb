import { describe, expect, it } from 'vitest';
import { includesTenant, tenantPolicy } from '../../../src/config/settings.js';
import { DAY, HOUR } from '../../../src/config/units.js';
import { loadFiles, loadFlags, loadYaml, refusal, workIn } from '../../helpers/data/settings-files.js';

workIn();

const RULES = `
compactor:
  run_interval: 1h
  retention:
    days: 7
  block_retention:
    min_block_size: 100MB
    max_block_size: 1GB
    max_block_age: 24h
  tenant_retention:
    tenant-a:
      days: 3
`;
const OURS = `
tamp:
  run_interval: 1h
  retention: { days: 7 }
  min_block_size: 100MB
  max_block_size: 1GB
  max_block_age: 1d
  tenants:
    tenant-a:
      retention: { days: 3 }
`;

const withOverrides = (main: string, entries: string) =>
  loadFiles({
    'tempo.yaml': `${main}\noverrides:\n  per_tenant_override_config: overrides.yaml\n`,
    'overrides.yaml': `overrides:\n  ${entries}\n`,
  });

describe('the size and age rules', () => {
  it.each([RULES, OURS])('are read under either name', (text) => {
    const settings = loadYaml(text);
    expect(settings.warnings).toEqual([]);
    expect(settings.dispatch.runIntervalMs).toBe(HOUR);
    expect(tenantPolicy(settings, 'other').retentionMs.value).toBe(7 * DAY);
    expect(tenantPolicy(settings, 'tenant-a')).toMatchObject({
      retentionMs: { value: 3 * DAY },
      minBlockBytes: { value: 100e6 },
      maxBlockBytes: { value: 1e9 },
      maxBlockAgeMs: { value: DAY },
    });
  });

  it.each([
    ['block_retention', '  compaction: { block_retention: 48h }'],
    ['block_retention', 'backend_worker: { compaction: { block_retention: 48h } }'],
    ['block_retention', 'overrides: { defaults: { compaction: { block_retention: 2d } } }'],
    ['max_block_bytes', '  compaction: { max_block_bytes: 5000 }'],
    ['compaction_cycle', '  compaction: { compaction_cycle: 30s }'],
    ['min_cycle_interval', 'backend_scheduler: { provider: { compaction: { min_cycle_interval: 5s } } }'],
    ['retention.days', 'tamp: { retention: { days: 8 } }'],
  ])('clash with %s', (name, line) => {
    expect(refusal(() => loadYaml(`${RULES}${line}\n`))).toMatch(
      new RegExp(`tempo.yaml:\\d+: .* clashes with .*${name}`),
    );
  });

  it("agree with an equal value of Tempo's", () => {
    const settings = loadYaml(`${RULES}  compaction: { block_retention: 168h }\n`);
    expect(tenantPolicy(settings, 'other').retentionMs.value).toBe(7 * DAY);
  });

  it("yield to a tenant's own override, and clash with one of the same reach", () => {
    const entry = (id: string) => `"${id}": { compaction: { block_retention: 30d } }`;
    expect(tenantPolicy(withOverrides(RULES, entry('b')), 'b').retentionMs.value).toBe(30 * DAY);
    expect(refusal(() => withOverrides(RULES, entry('tenant-a')))).toContain('clashes');
    expect(refusal(() => withOverrides(RULES, entry('*')))).toContain('clashes');
    const own = 'compactor: { tenant_retention: { a: { days: 3 } } }';
    expect(tenantPolicy(withOverrides(own, entry('*')), 'a').retentionMs.value).toBe(3 * DAY);
  });

  it.each([
    ['retention: { days: 0 }', 'would expire every block'],
    ['retention: { days: }', 'would expire every block'],
    ['tenant_retention: { a: { days: 0 } }', 'would expire every block'],
    ['tenant_retention: { a: { dayz: 30 } }', 'Did you mean days?'],
    ['tenant_retention: { a: 30 }', 'is a section'],
    ['tenant_retentions: { a: { days: 30 } }', 'retention'],
    ['retention: { weeks: 30 }', 'Choose from: days'],
    ['retention: 720h', 'is a section'],
    ['block_retention: 720h', 'Move it'],
    ['block_retention: { min_block_size: 2GB, max_block_size: 1GB }', 'Set it below max_block_size'],
  ])('refuse %s', (line, message) => {
    expect(refusal(() => loadYaml(`compactor:\n  ${line}\n`))).toContain(message);
  });
});

describe("the strategies' keys", () => {
  it('are set for all and for one tenant, as lists or with commas', () => {
    const text = `
tamp:
  strategy: split-and-merge
  split_and_merge: { shards: 4, block_ranges: [1h, 1d] }
  tenants:
    a: { split_and_merge: { block_ranges: '2h,6h' } }`;
    const settings = loadYaml(text);
    expect(tenantPolicy(settings, 'b').blockRangesMs.value).toEqual([HOUR, DAY]);
    expect(tenantPolicy(settings, 'a')).toMatchObject({
      shards: { value: 4 },
      blockRangesMs: { value: [2 * HOUR, 6 * HOUR] },
    });
  });

  it.each([
    ['tamp.split_and_merge.block_ranges', '2h,5h', 'multiple'],
    ['tamp.split_and_merge.block_ranges', '', 'one value or more'],
    ['tamp.split_and_merge.shards', '1000', '128 or less'],
    ['tamp.tenants.a.split_and_merge.groups', '0', '1 or more'],
    ['tamp.leveled.blocks_per_level', '10,1', 'from 2'],
    ['tamp.cycles.count', '2', 'tamp.cycles.index too'],
    ['tamp.cycles.index', '1', 'below tamp.cycles.count'],
  ])('refuse %s=%s', (name, value, message) => {
    expect(refusal(() => loadFlags({ [name]: value }))).toContain(message);
  });

  it('give each tenant to exactly one of several cycles, about evenly', () => {
    const cycles = [0, 1, 2].map((index) => loadFlags({ 'tamp.cycles.count': 3, 'tamp.cycles.index': index }));
    const tenants = Array.from({ length: 300 }, (_, n) => `tenant-${n}`);
    const shares = cycles.map((settings) => tenants.filter((tenant) => includesTenant(settings, tenant)));
    expect(shares.flat().sort()).toEqual(tenants.sort());
    for (const share of shares) expect(share.length).toBeGreaterThan(70);
  });
});
