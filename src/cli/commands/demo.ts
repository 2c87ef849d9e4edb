import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { logger } from '../../support/logger.js';
import type { Service } from '../../workers/service.js';
import { createDemoBucket, type DemoBucket } from '../demo-bucket.js';
import { followCycle, printReport, serve, untilAborted, untilDone } from '../serve.js';
import { type Lines, print } from '../terminal/output.js';

interface DemoOptions {
  once?: boolean;
  json?: boolean;
}

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .description('compact a temporary bucket of a few hundred sample blocks, and show it on the web page')
    .option(
      '--once',
      'end after the summary; on a terminal the web page and the Temporal UI otherwise stay up until Ctrl-C',
    )
    .option('--json', 'print one JSON value')
    .addHelpText('after', '\nExample:\n  tamp demo')
    .action(runDemo);
}

async function runDemo({ once, json }: DemoOptions): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'tamp-demo-'));
  const demo = await createDemoBucket(folder, Date.now());
  const dataDir = join(folder, 'temporal');
  const say = json ? (): void => {} : print;
  say(`Made ${demo.blocks} copies of sample blocks for ${demo.tenants} tenants, in ${folder}`);
  say('One is past its retention, and one is damaged on purpose.');

  await serve({ settings: { configFiles: [demo.config] }, dataDir, role: 'run' }, async (service, stop) => {
    say(['', addressesOf(service), '']);
    // A line for each merge would scroll the addresses away.
    if (!process.env.TAMP_LOG_LEVEL) logger.level = 'warn';
    const report = await untilDone(service, stop, (ended) => followCycle(service, { once: true, stop: ended }));
    printReport(report, json);
    const isPlanted = report.faults.every(({ tenant, block }) => `${tenant}/${block}` === demo.damaged);
    if (isPlanted) process.exitCode = 0;

    say(['', suggestions(demo, dataDir), '']);
    if (!json && !once && process.stdin.isTTY && process.stdout.isTTY) {
      say([addressesOf(service), 'Press Ctrl-C to stop.']);
      await untilAborted(stop);
    } else {
      say([
        'To see the web page and the workflows again:',
        `  ${commandName()} run --config ${demo.config} --data-dir ${dataDir}`,
      ]);
    }
  });
}

function addressesOf({ pageUrl, temporal: { uiUrl, client, address }, cycleId }: Service): Lines {
  const workflows = uiUrl
    ? `${uiUrl}/namespaces/${client.options.namespace}/workflows`
    : `${cycleId} and its children, on Temporal at ${address}`;
  return [`The web page:  ${pageUrl}`, `The workflows: ${workflows}`];
}

function suggestions({ config, damaged, expiring }: DemoBucket, dataDir: string): Lines {
  const commands = ['status', `explain ${damaged}`, `explain ${expiring}`];
  return ['Try:', ...commands.map((each) => `  ${commandName()} ${each} --config ${config} --data-dir ${dataDir}`)];
}

/** `npm start` runs in a clone, where `tamp` is not on the PATH. */
function commandName(): string {
  return process.env.npm_lifecycle_event === 'start' ? 'node dist/cli/main.js' : 'tamp';
}
