import { resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { includesTenant, requireStorage, tenantPolicy } from '../../../src/config/settings.js';
import { HOUR, MINUTE } from '../../../src/config/units.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { loadFiles, loadFlags, loadYaml, refusal, workIn } from '../../helpers/data/settings-files.js';

workIn();

const worker = (keys) => `backend_worker: {compaction: {${keys}}}\n`;
const retentionOf = (settings, tenant = 't') => tenantPolicy(settings, tenant).retentionMs.value;
const WITH_FILE = 'overrides: {per_tenant_override_config: overrides.yaml}\n';

describe('with no Tempo file', () => {
  it('expires nothing and cuts no trace', () => {
    for (const settings of [loadSettings({ bucket: 'b' }, {}), loadYaml('tamp: {merge: {threads: 3}}')]) {
      expect(tenantPolicy(settings, 't')).toMatchObject({
        retentionMs: { value: null },
        maxBytesPerTrace: { value: 0 },
      });
      expect(settings.warnings).toEqual([]);
    }
  });

  it('takes a retention from a flag, and only from that flag', () => {
    expect(retentionOf(loadFlags({ 'storage.trace.blocklist_poll': '1m' }))).toBeNull();
    expect(retentionOf(loadFlags({ 'compactor.compaction.block-retention': '48h' }))).toBe(48 * HOUR);
  });

  it("ends once a file has any of Tempo's sections", () => {
    expect(retentionOf(loadYaml('server: {http_listen_port: 3200}'))).toBe(336 * HOUR);
  });

  it('needs no bucket until one is asked for', () => {
    expect(refusal(() => requireStorage(loadSettings({}, {})))).toMatch(/--bucket/);
  });
});

describe('layers', () => {
  it('lets later files win key by key, and flags win over all', () => {
    const files = {
      'a.yaml': worker('block_retention: 10h, compacted_block_retention: 2h, retention_concurrency: 3'),
      'b.yaml': worker('block_retention: 20h, retention_concurrency: 4'),
    };
    const flags = [{ name: 'backend-worker.compaction.retention-concurrency', value: '5' }];
    const settings = loadFiles(files, { flags });
    expect([retentionOf(settings), settings.retention]).toEqual([20 * HOUR, { graceMs: 2 * HOUR, concurrency: 5 }]);
  });

  it('keeps the longer retention when the 2.x and 3.x sections of one file disagree', () => {
    const settings = loadYaml(`${worker('block_retention: 48h')}compactor: {compaction: {block_retention: 96h}}`);
    expect(retentionOf(settings)).toBe(96 * HOUR);
    expect(settings.warnings).toEqual([expect.stringMatching(/^tempo.yaml:1: .* is 48h, but .* is 96h/)]);
  });

  it("knows Tempo's own names for flags, and passes over those of other components", () => {
    const settings = loadFlags({
      'backend-scheduler.provider.work.max-input-blocks': 8,
      'backend-scheduler.provider.work.compaction.compaction-window': '2h',
      'compactor.compaction.max-objects-per-block': 77,
      'ingester.max-bytes-per-trace': 99,
      'storage.trace.backend': 'gcs',
      'storage.trace.gcs.bucket': '0123',
      'storage.trace.gcs.insecure': '1',
      'storage.trace.gcs.object_metadata': '{"team": "a"}',
      'storage.trace.wal.path': '/wal',
      'server.http-listen-port': 3200,
      'log.level': 'debug',
    });
    expect(settings).toMatchObject({
      selection: { maxInputBlocks: 8, maxObjects: 77 },
      storage: { bucket: '0123', insecure: true, objectMetadata: { team: 'a' } },
      policies: { others: { windowMs: { value: 2 * HOUR }, maxBytesPerTrace: { value: 99 } } },
      warnings: [],
    });
  });

  it('narrows to the tenants given', () => {
    const settings = loadSettings({ tenants: ['a'] }, {});
    expect([includesTenant(settings, 'a'), includesTenant(settings, 'b')]).toEqual([true, false]);
    expect(includesTenant(loadSettings({}, {}), 'b')).toBe(true);
  });
});

describe('retention and timing rules', () => {
  it.each([
    [worker('block_retention: 0'), /block_retention is 0s, which would expire every block/],
    [worker('block_retention: 59s'), /block_retention is 59s/],
    [worker('block_retention: 168'), /counts nanoseconds.*168h/],
    [worker('block_retention: -1h'), /"-1h" is not a duration/],
    ['compactor:\n', /compactor is empty/],
    ['overrides: {block_retention: 30s}', /overrides.block_retention is 30s/],
    [worker('compacted_block_retention: 9m59s'), /less than twice blocklist_poll.*10m or more/],
    ['storage: {trace: {blocklist_poll: 31m}}', /^tempo.yaml:1: .*compacted_block_retention is 1h, less than twice/],
    ['compactor: {compaction: {compaction_window: 0s}}', /compaction_window is 0s/],
    ['backend_scheduler: {provider: {compaction: {min_input_blocks: 5}}}', /above max_input_blocks/],
    ['backend_scheduler: {provider: {compaction: {max_jobs_per_tenant: 0}}}', /Set it to 1 or more/],
    ['storage: {trace: {block: {bloom_filter_false_positive: 1}}}', /between 0 and 1/],
  ])('refuses %j', (yaml, message) => {
    expect(refusal(() => loadYaml(yaml))).toMatch(message);
  });

  it('accepts the bounds themselves, and a zero poll as the default', () => {
    const yaml = `${worker('block_retention: 1m, compacted_block_retention: 10m')}storage: {trace: {blocklist_poll: 0}}`;
    const settings = loadYaml(yaml);
    expect([retentionOf(settings), settings.poll.intervalMs]).toEqual([MINUTE, 5 * MINUTE]);
  });

  it.each([
    [worker('block_retention: 6m'), [expect.stringMatching(/block_retention is 6m, .* six months are 4380h/)]],
    ['overrides: {block_retention: 59m}', [expect.stringMatching(/overrides.block_retention is 59m, .* than an hour/)]],
    [worker('block_retention: 1h'), []],
  ])('warns of a retention only if it is under an hour: %j', (yaml, warnings) => {
    expect(loadYaml(yaml).warnings).toEqual(warnings);
  });

  it('refuses a zero retention as soon as one tenant falls back to it', () => {
    const main = `${worker('block_retention: 0s')}overrides: {block_retention: 7d, per_tenant_override_config: overrides.yaml}`;
    const load = (entry) => loadFiles({ 'tempo.yaml': main, 'overrides.yaml': `overrides: {a: ${entry}}` });
    expect(retentionOf(load('{block_retention: 1d}'), 'a')).toBe(24 * HOUR);
    expect(refusal(() => load('{max_bytes_per_trace: 1}'))).toMatch(/block_retention is 0s/);
  });

  it('warns of a query_backend_after under two polls', () => {
    expect(loadYaml('query_frontend: {search: {query_backend_after: 9m}}').warnings).toEqual([
      expect.stringMatching(/search.query_backend_after is 9m, less than twice blocklist_poll/),
    ]);
  });

  it('reports max_time_per_tenant and compaction_cycle as having no effect', () => {
    const { warnings, report } = loadYaml('compactor: {compaction: {max_time_per_tenant: 5m, compaction_cycle: 30s}}');
    expect(warnings).toEqual([
      expect.stringContaining('max_time_per_tenant has no effect'),
      expect.stringContaining('compaction_cycle has no effect'),
    ]);
    expect(report.filter(({ note }) => note?.startsWith('no effect'))).toHaveLength(2);
  });
});

describe('unknown keys', () => {
  it.each([
    [worker('block_retension: 999h'), /block_retension in backend_worker.compaction. Did you mean block_retention\?/],
    [worker('blockRetention: 999h'), /Did you mean block_retention\?/],
    [worker('retention_period: 999h'), /Did you mean block_retention/],
    ['compacter: {compaction: {block_retention: 999h}}', /Did you mean compactor\?/],
    ['block_retention: 999h', /block_retention at the top level. Move it/],
    ['compactor: {ring: {block_retention: 999h}}', /inside compactor.ring.*under compactor.compaction/],
    ['overrides: {defaults: {block_retention: 99d}}', /under overrides.defaults.compaction/],
    ['overrides: {billing: {compaction: {block_retention: 99d}}}', /per_tenant_override_config/],
    ['storage: {trace: {prefix: eu}}', /prefix in storage.trace. Move it/],
    ['http: {port: 3200}\nserver: {}', /unknown key http at the top level. Remove it/],
    ['merge: {threads: 2}\nserver: {}', /Move it: it belongs under tamp/],
    ['tempo-distributed: {compactor: {config: {compaction: {block_retention: 720h}}}}', /Helm values file/],
    ['tmap: {strategy: time-window}', /Did you mean tamp\?/],
    ['tamp: {merge: {colour: red}}', /unknown key colour in tamp.merge. Choose from: threads, memory/],
    ['tamp: {tenants: {a: {merge: {threads: 1}}}}', /unknown key merge in tamp.tenants.a/],
    ['services: {web: {}}', /none of Tempo's sections/],
  ])('refuses %j', (yaml, message) => {
    expect(refusal(() => loadYaml(yaml))).toMatch(message);
  });

  it('says what the per-tenant file holds, if it has settings in place of tenants', () => {
    const files = { 'tempo.yaml': WITH_FILE, 'overrides.yaml': 'overrides:\n  max_bytes_per_trace: 7000000' };
    expect(refusal(() => loadFiles(files))).toMatch(/^overrides.yaml:2: max_bytes_per_trace is a setting, and not a/);
  });

  it('refuses a misspelt flag and a misplaced key in a tenant entry', () => {
    expect(refusal(() => loadFlags({ 'compactor.compaction.block-retension': '9h' }))).toMatch(/^flag -.*Did you/);
    expect(refusal(() => loadFlags({ 'config.fil': 'tempo.yaml' }))).toMatch(/-config.file/);
    const files = { 'tempo.yaml': WITH_FILE, 'overrides.yaml': 'overrides:\n  a:\n    global: {block_retention: 9d}' };
    expect(refusal(() => loadFiles(files))).toMatch(/^overrides.yaml:3: .* in overrides.a.global. .*under compaction/);
  });

  it('warns of other keys in a section that is read, and ignores other sections', () => {
    const { warnings } = loadYaml('distributor: {anything: 1}\nstorage: {trace: {wal: {path: x}, novelty: 1}}');
    expect(warnings).toEqual(['tempo.yaml:2: unknown key novelty in storage.trace is ignored.']);
  });
});

describe('values', () => {
  it.each([
    ['max_block_bytes: "100"', /Remove the quotes/],
    ['max_block_bytes: 100MB', /write 100000000/],
    ['max_block_bytes: -1', /not a number/],
    ['max_block_bytes: [1]', /expected one value/],
  ])('refuses %s', (keys, message) => {
    expect(refusal(() => loadYaml(worker(keys)))).toMatch(message);
  });

  it.each([
    ['0x10', 16],
    ['010', 8],
    ['1_0', 10],
    ['2.5e+3', 2500],
  ])('reads %s as YAML 1.1 does', (text, value) => {
    expect(loadYaml(worker(`retention_concurrency: ${text}`)).retention.concurrency).toBe(value);
  });

  it('lets the first of a list of merges win', () => {
    const anchors = 'memberlist: {a: &a {block_retention: 1h}, b: &b {block_retention: 2h}}\n';
    expect(retentionOf(loadYaml(anchors + worker('<<: [*a, *b]')))).toBe(HOUR);
  });

  it('treats a null tenant entry as missing', () => {
    const overrides = 'overrides:\n  a:\n  "*": {block_retention: 2d}';
    expect(retentionOf(loadFiles({ 'tempo.yaml': WITH_FILE, 'overrides.yaml': overrides }), 'a')).toBe(48 * HOUR);
  });

  it('expands variables in the per-tenant file, and refuses an id that was left unexpanded', () => {
    const files = { 'tempo.yaml': WITH_FILE, 'overrides.yaml': 'overrides:\n  ${ID}:\n    block_retention: 2d' };
    expect(retentionOf(loadFiles(files, { expandEnv: true }, { ID: 'a' }), 'a')).toBe(48 * HOUR);
    expect(refusal(() => loadFiles(files))).toMatch(/^overrides.yaml:2: .*expand-env/);
  });
});

describe('the tamp section', () => {
  it('has defaults, and reads sizes with units', () => {
    expect(loadSettings({}, {}).merge).toMatchObject({ memoryBytes: 512e6, compression: 'zstd' });
    expect(loadYaml('tamp: {merge: {threads: 3, memory: 1GiB, compression: snappy, scratch_dir: s}}').merge).toEqual({
      threads: 3,
      memoryBytes: 2 ** 30,
      compression: 'snappy',
      scratchDir: resolve('s'),
    });
  });

  it.each([
    ['merge: {memory: 512}', /tamp.merge.memory is 512. Set it to 16MB or more/],
    ['merge: {threads: 0}', /1 or more/],
    ['strategy: fastest', /Choose from: time-window/],
  ])('refuses %s', (keys, message) => {
    expect(refusal(() => loadYaml(`tamp: {${keys}}`))).toMatch(message);
  });

  it('can ignore compaction_disabled, tenant by tenant', () => {
    const tempo = 'overrides: {defaults: {compaction: {compaction_disabled: true}}}';
    const tamp = 'tamp: {ignore_compaction_disabled: true, tenants: {007: {ignore_compaction_disabled: false}}}';
    const flags = [{ name: 'tamp.tenants.eu-1.prod.ignore-compaction-disabled', value: 'false' }];
    const settings = loadFiles({ 'tempo.yaml': tempo, 'tamp.yaml': tamp }, { flags });
    const disabled = ['7', '007', 'eu-1.prod'].map((tenant) => tenantPolicy(settings, tenant).disabled.value);
    expect(disabled).toEqual([false, true, true]);
    expect(tenantPolicy(loadYaml(tempo), '7').disabled).toEqual({ value: true, source: 'tempo.yaml:1' });
  });
});
