import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { cachedExecutablePath, fillCache, findOnPath, goInstall } from '../../src/workers/local-server/tools.js';
import { obtain, tell } from './tools.js';

const HELM_VERSION = 'v4.3.2';

export const CHART = join(import.meta.dirname, '../../deploy/helm/tamp');

const run = promisify(execFile);

export function findHelm() {
  return obtain('Helm', async () => {
    const path = findOnPath('helm') ?? cachedExecutablePath(`helm-${HELM_VERSION}`);
    if (existsSync(path)) return path;
    tell(`Waiting for Go to build Helm ${HELM_VERSION}. This takes a few minutes, once.`);
    return fillCache(path, (folder) => goInstall(`helm.sh/helm/v4/cmd/helm@${HELM_VERSION}`, folder));
  });
}

/** It is taken out of the package, because installing that would start a Prometheus server. */
export function findPromtool() {
  return obtain('promtool', async () => {
    const path = findOnPath('promtool') ?? cachedExecutablePath('promtool');
    if (existsSync(path)) return path;
    if (!findOnPath('apt-get')) throw new Error('it is not on PATH');
    return fillCache(path, async (cwd) => {
      // Newer releases have a package for it alone.
      await run('apt-get', ['download', 'promtool'], { cwd }).catch(() =>
        run('apt-get', ['download', 'prometheus'], { cwd }),
      );
      await run('dpkg', ['--extract', readdirSync(cwd)[0], 'files'], { cwd });
      return join(cwd, 'files/usr/bin/promtool');
    });
  });
}

export function findChromium() {
  return obtain('Chromium', async () => {
    const path = ['google-chrome', 'chromium', 'chromium-browser'].map(findOnPath).find(Boolean);
    if (!path) throw new Error('it is not on PATH');
    return path;
  });
}

/** Every PromQL expression of the dashboard and the alerts. */
export function shippedQueries(): string[] {
  const dashboard = JSON.parse(readFileSync(join(CHART, 'files/dashboard.json'), 'utf8'));
  const alerts = parse(readFileSync(join(CHART, 'files/alerts.yaml'), 'utf8'));
  const holders = [
    ...dashboard.panels.flatMap((panel: { targets?: object[] }) => panel.targets ?? []),
    ...alerts.groups.flatMap((group: { rules: object[] }) => group.rules),
  ];
  const ofVariables = dashboard.templating.list.flatMap(
    ({ query }: { query: string }) => /^label_values\((\w+),/.exec(query)?.[1] ?? [],
  );
  return [...holders.map(({ expr }) => expr.replaceAll('$__rate_interval', '5m')), ...ofVariables];
}

/** What is left of a query without its labels, ranges, functions and keywords. */
export function metricsIn(query: string) {
  const bare = query.replace(/\{[^}]*\}|\[[^\]]*\]|\b(by|on|ignoring) \([^)]*\)/g, '');
  const words = bare.match(/\b[a-z_]\w*\b(?!\s*\()/g) ?? [];
  return words.filter((word) => !['and', 'or', 'unless', 'offset'].includes(word));
}
