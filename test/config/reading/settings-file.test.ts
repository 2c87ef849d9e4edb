import { describe, expect, it } from 'vitest';
import { HOUR } from '../../../src/config/units.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { loadYaml, refusal, workIn } from '../../helpers/data/settings-files.js';

workIn();

const YAML = '# Gültig für alle\ncompactor:\n  compaction:\n    block_retention: 48h\n';
const retentionOf = (settings) => settings.policies.others.retentionMs;
const indented = (text) => text.replace(/^(?=.)/gm, '    ');
const configMap = (files) =>
  'apiVersion: v1\nkind: ConfigMap\ndata:\n' +
  Object.entries(files)
    .map(([name, text]) => `  ${name}: |\n${indented(text)}`)
    .join('');

describe('encodings', () => {
  it.each([
    ['a byte-order mark', Buffer.from(`\uFEFF${YAML}`)],
    ['CRLF', Buffer.from(YAML.replaceAll('\n', '\r\n'))],
    ['CR', Buffer.from(YAML.replaceAll('\n', '\r'))],
    ['a Latin-1 comment', Buffer.from(YAML, 'latin1')],
    ['UTF-16 LE', Buffer.from(`\uFEFF${YAML}`, 'utf16le')],
    ['UTF-16 BE', Buffer.from(`\uFEFF${YAML}`, 'utf16le').swap16()],
    ['UTF-16 LE with no mark', Buffer.from(YAML, 'utf16le')],
    ['UTF-16 BE with no mark', Buffer.from(YAML, 'utf16le').swap16()],
  ])('reads a file with %s as a clean one', (_, bytes) => {
    expect(retentionOf(loadYaml(bytes))).toEqual({ value: 48 * HOUR, source: 'tempo.yaml:4' });
  });

  it('does not guess the encoding of a value', () => {
    const bytes = Buffer.from('storage: {trace: {local: {path: /dätä}}}', 'latin1');
    expect(refusal(() => loadYaml(bytes))).toMatch(/^tempo.yaml:1: storage.trace.local.path: .*UTF-8/);
  });
});

describe('bad files', () => {
  it.each([
    ['compactor:\n\tcompaction: {}', /^tempo.yaml:2: .*Indent with spaces/],
    ['target: all\ntarget: all', /^tempo.yaml:2: target is also set on line 1/],
    ['target:\u00A0all\nserver: {}', /^tempo.yaml:1: .*no-break space/],
    ['```yaml\ntarget: all\n```', /^tempo.yaml:1: .*Markdown fence/],
    ['compactor: &a {ring: *a}', /^tempo.yaml:1: this alias has no anchor/],
    ['compactor: 5', /^tempo.yaml:1: compactor is a section/],
    ['target: {{ .Values.target }}', /^tempo.yaml:1: .*template/],
    ['target: all\n---\ncompactor: {}', /several YAML documents/],
    ['- a\n- b', /not a settings file/],
    ['PAR1\0\0\0', /not a text file/],
  ])('refuses %j', (text, message) => {
    expect(refusal(() => loadYaml(text))).toMatch(message);
  });

  it('names a missing file and a folder', () => {
    expect(refusal(() => loadSettings({ configFiles: ['gone.yaml'] }, {}))).toMatch(/^gone.yaml .*no such file/);
    expect(refusal(() => loadSettings({ configFiles: ['.'] }, {}))).toMatch(/is a folder/);
  });

  it.each(['*hunter2', '>hunter2', '"a"hunter2', '[hunter2]', '@hunter2'])('does not echo the secret %s', (secret) => {
    const yaml = `storage:\n  trace:\n    s3:\n      secret_key: ${secret}\n`;
    const message = refusal(() => loadYaml(yaml));
    expect(message).toMatch(/^tempo.yaml:4: /);
    expect(message).not.toContain('hunter2');
  });

  it('stops merges that grow without bound', () => {
    const levels = Array.from({ length: 40 }, (_, n) => `  m${n + 1}: &m${n + 1} {<<: [*m${n}, *m${n}]}\n`);
    expect(refusal(() => loadYaml(`server:\n  m0: &m0 {a: 1}\n${levels.join('')}`))).toMatch(/too many keys/);
  });
});

describe('Kubernetes', () => {
  it('reads a ConfigMap, with the lines of the whole file', () => {
    const manifests = `apiVersion: v1\nkind: Service\n---\n${configMap({ 'tempo.yaml': YAML, 'a.yaml': 'b: c\n' })}`;
    expect(retentionOf(loadYaml(manifests))).toEqual({ value: 48 * HOUR, source: 'tempo.yaml:11' });
  });

  it('takes the per-tenant file from the same ConfigMap', () => {
    const main = 'overrides:\n  per_tenant_override_config: ${FILE}\n';
    const text = configMap({ 'tempo.yaml': main, 'overrides.yaml': 'overrides: {"*": {block_retention: 1d}}\n' });
    expect(retentionOf(loadYaml(text, { expandEnv: true }, { FILE: 'tempo.yaml' })).value).toBe(24 * HOUR);
  });

  it.each([
    ['apiVersion: apps/v1\nkind: Deployment', /Kubernetes manifest \(Deployment\)/],
    [configMap({ 'a.yaml': YAML, 'b.yaml': YAML }), /ConfigMap entry named tempo.yaml/],
    ['tempo:\n  retention: 720h', /^tempo.yaml:1: "tempo" marks this as a Helm values file/],
    ['storage: {trace: {}}\ncompactor:\n  config: {compaction: {block_retention: 9h}}', /^tempo.yaml:3: .*Helm values/],
  ])('says what %j is', (text, message) => {
    expect(refusal(() => loadYaml(text))).toMatch(message);
  });
});
