import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { scratchFolder } from '../helpers/data/sample-buckets.js';
import { CHART } from '../helpers/servers/deploy-tools.js';
import { jsonOf, startTamp } from '../helpers/servers/tamp-process.js';
import { findHelm } from '../helpers/servers/tools.js';

const binary = await findHelm();

const REQUIRED = ['image.repository=example/tamp', 'temporal.address=temporal:7233', 'tempo.configMap=tempo-config'];
const EVERYTHING = [
  ...REQUIRED,
  ...['keda', 'podMonitor', 'alerts', 'dashboard'].map((part) => `${part}.enabled=true`),
  'keda.prometheusAddress=http://prometheus:9090',
  'tempo.overrides.configMap=tempo-runtime',
];

/** Neither command that the tests use talks to a cluster. */
function helm(args: string[], values: string[]) {
  const flags = ['--namespace', 'tracing', ...values.flatMap((value) => ['--set', value])];
  return execFileSync(binary!, [...args, CHART, ...flags], { encoding: 'utf8', stdio: 'pipe' });
}

function render(values: string[]) {
  const objects = parseAllDocuments(helm(['template', 'eu'], values)).map((document) => document.toJS());
  return Object.fromEntries(objects.map((object) => [`${object.kind}/${object.metadata.name}`, object]));
}

describe.skipIf(!binary)('the Helm chart', () => {
  it('passes the linter', () => expect(helm(['lint', '--strict'], EVERYTHING)).toContain('0 chart(s) failed'));

  it.each(REQUIRED)('says so if %s is not set', (missing) => {
    const others = REQUIRED.filter((value) => value !== missing);
    expect(() => render(others)).toThrow(`Set ${missing.split('=')[0]}`);
  });

  it("has probes, and the container names that Tempo's alerts select", () => {
    const objects = render(REQUIRED);
    for (const [command, name] of Object.entries({ run: 'backend-scheduler', worker: 'backend-worker' })) {
      const { replicas, selector, template } = objects[`Deployment/eu-tamp-${command}`].spec;
      expect(replicas).toBe(1);
      expect(template.metadata.labels).toMatchObject(selector.matchLabels);
      expect(template.spec.containers[0].args[0]).toBe(command);
      expect(template.spec.containers[0]).toMatchObject({
        name,
        readinessProbe: { httpGet: { path: '/ready' } },
        livenessProbe: { httpGet: { path: '/healthz' } },
      });
    }
  });

  it('gives Tamp arguments and settings that it takes', async () => {
    const objects = render([...REQUIRED, 'tamp.strategy=leveled']);
    const folder = scratchFolder();
    writeFileSync(join(folder, 'tempo.yaml'), `storage: {trace: {backend: local, local: {path: ${folder}}}}`);
    writeFileSync(join(folder, 'tamp.yaml'), objects['ConfigMap/eu-tamp'].data['tamp.yaml']);
    const [, ...args]: string[] = objects['Deployment/eu-tamp-worker'].spec.template.spec.containers[0].args;

    const report = await jsonOf(
      startTamp(['config', '--json', ...args.map((arg) => arg.replace(/\/etc\/\w+/, folder))]),
    );
    expect(report.warnings).toEqual([]);
    expect(report.tenants[0].settings.strategy.value).toBe('leveled');
    expect(report.settings).toContainEqual(expect.objectContaining({ key: 'tamp.http.listen', value: ':9464' }));
  });

  it('leaves the number of workers to KEDA, and carries the alerts and the dashboard unchanged', () => {
    const objects = render(EVERYTHING);
    const { scaleTargetRef, triggers } = objects['ScaledObject/eu-tamp-worker'].spec;
    expect(objects[`Deployment/${scaleTargetRef.name}`].spec).not.toHaveProperty('replicas');
    expect(triggers[0].metadata).toMatchObject({
      threshold: '200',
      query: 'avg_over_time(sum(tempodb_compaction_outstanding_blocks{namespace="tracing"})[10m:1m])',
    });
    const file = (name: string) => readFileSync(join(CHART, 'files', name), 'utf8');
    expect(objects['PrometheusRule/eu-tamp'].spec).toEqual(parse(file('alerts.yaml')));
    expect(objects['ConfigMap/eu-tamp-dashboard'].data['tamp.json']).toBe(file('dashboard.json'));
  });

  it('links each alert to the runbooks where they are published', () => {
    const url = 'https://wiki.example/tamp/runbooks';
    const [{ rules }] = render([...EVERYTHING, `alerts.runbookUrl=${url}`])['PrometheusRule/eu-tamp'].spec.groups;
    expect(rules.length).toBeGreaterThan(0);
    for (const { alert, annotations } of rules) expect(annotations.runbook_url).toBe(`${url}#${alert.toLowerCase()}`);
  });
});
