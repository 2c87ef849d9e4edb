import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { scratchFolder } from '../helpers/data/sample-buckets.js';
import { CHART, shippedQueries } from '../helpers/servers/deploy-tools.js';
import { findPromtool } from '../helpers/servers/tools.js';

const binary = await findPromtool();

function expectSuccess(...args: string[]) {
  const { status, stdout, stderr } = spawnSync(binary!, args, { encoding: 'utf8' });
  expect(status, stdout + stderr).toBe(0);
}

describe.skipIf(!binary)('promtool', () => {
  it('accepts the alerts', () => expectSuccess('check', 'rules', join(CHART, 'files/alerts.yaml')));

  it('finds that each alert fires when it should, and none on a healthy bucket', () =>
    expectSuccess('test', 'rules', join(import.meta.dirname, 'alert-cases.yaml')));

  it('parses every query of the dashboard', () => {
    const file = join(scratchFolder(), 'queries.yaml');
    const rules = shippedQueries().map((expr, n) => ({ record: `query_${n}`, expr }));
    writeFileSync(file, stringify({ groups: [{ name: 'queries', rules }] }));
    expect(rules.length).toBeGreaterThan(30);
    expectSuccess('check', 'rules', file);
  });
});
