import type { Command } from 'commander';
import type { KafkaView, Status, TenantStatus } from '../../overview/types.js';
import { addOverviewOptions, openOverview, type OverviewOptions } from '../options/overview-options.js';
import type { TempoFlags } from '../options/settings-options.js';
import {
  countOf,
  EXIT_FAILED,
  formatBytes,
  formatCount,
  formatTable,
  type Lines,
  print,
  printJson,
} from '../terminal/output.js';

const MAX_ROWS = 30;

export function registerStatus(program: Command, tempoFlags: TempoFlags): void {
  const command = program
    .command('status')
    .description("show each tenant's blocks, backlog, jobs and last success; reads only, and works without Temporal");
  addOverviewOptions(command)
    .addHelpText('after', '\nExample:\n  tamp status --config tempo.yaml')
    .action(async (options: OverviewOptions) => {
      const status = await (await openOverview(options, tempoFlags)).status();
      if (options.json) printJson(status);
      else print(formatStatus(status));
      if (status.failures.length > 0) process.exitCode = EXIT_FAILED;
    });
}

function formatStatus(status: Status): Lines {
  const { bucket, cycle, kafka, tenants, failures } = status;
  const workers = `${countOf(cycle.workers, 'worker')}, ${countOf(cycle.mergeThreads, 'merge thread')}`;
  return [
    `Bucket ${bucket}`,
    cycle.problem
      ? `From the bucket alone, without running jobs. ${cycle.problem}`
      : `The cycle is running, with ${workers}.${cycle.url ? ` ${cycle.url}` : ''}`,
    tenants.length > 0 ? formatTenants(status) : 'No tenant was found.',
    ...formatWork(tenants),
    ...(kafka ? [formatKafka(kafka)] : []),
    ...tenants.flatMap(({ tenant, notes }) => notes.map((note) => `${tenant}: ${note}`)),
    ...failures.map(({ tenant, message }) => `${tenant} could not be read: ${message}`),
  ];
}

function formatTenants({ tenants, cycle, at }: Status): Lines {
  const numbers = ['Bytes', 'Blocks', 'Outstanding', 'Past retention', 'Retired', 'Jobs', 'Index age', 'Last success'];
  const rows = tenants.map((each) => [
    each.tenant,
    each.levels.map(({ level, blocks }) => `L${level}:${formatCount(blocks)}`).join(' '),
    formatBytes(each.liveBytes),
    ...[each.liveBlocks, each.outstandingBlocks, each.expiredBlocks, each.retiredBlocks].map(formatCount),
    cycle.problem ? '?' : formatCount(each.jobs.length),
    each.indexAgeSeconds === null ? 'no index' : formatAge(each.indexAgeSeconds),
    each.lastSuccess ? `${formatAge((Date.parse(at) - Date.parse(each.lastSuccess)) / 1000)} ago` : 'none',
  ]);
  return formatTable(['Tenant', 'By level', ...numbers], rows, numbers);
}

function formatWork(tenants: TenantStatus[]): Lines[] {
  const running = tenants
    .flatMap(({ jobs }) => jobs)
    .map(({ summary, percent, workflowId }) => [summary, percent === null ? '' : `${percent}%`, workflowId]);
  const held = tenants
    .flatMap((each) => each.held)
    .map(({ id, tenant, until, message }) => [id, tenant, until ?? 'when released', message]);
  const quarantined = tenants.flatMap(({ tenant, quarantine }) =>
    quarantine.map(({ block, since, reason }) => [`${tenant}/${block}`, since, reason]),
  );
  const withheld = tenants.flatMap((each) =>
    each.withheld.map(({ block, reason }) => [`${each.tenant}/${block}`, reason]),
  );
  return [
    ...firstRows(['Running job', 'Merged', 'Workflow'], running),
    ...firstRows(['Failed job', 'Tenant', 'Tried again', 'Error'], held),
    ...firstRows(['In quarantine', 'Since', 'Reason'], quarantined),
    ...firstRows(['Deletion withheld', 'Reason'], withheld),
  ];
}

function firstRows(head: string[], rows: string[][]): Lines[] {
  if (rows.length === 0) return [];
  const rest = rows.length > MAX_ROWS ? [`And ${formatCount(rows.length - MAX_ROWS)} more, which --json lists.`] : [];
  return [formatTable(head, rows.slice(0, MAX_ROWS)), ...rest];
}

function formatKafka({ problem, partitions }: KafkaView): Lines {
  if (problem) return `Kafka's lag is unknown: ${problem}`;
  const head = ['Kafka partition', 'Records behind', 'Oldest'];
  const rows = partitions.map((each) => [
    `${each.partition}`,
    formatCount(each.lagRecords),
    formatAge(each.lagSeconds),
  ]);
  return rows.length > 0 ? formatTable(head, rows, head) : 'Kafka has had no records.';
}

function formatAge(seconds: number): string {
  const units = { d: 86_400, h: 3600, m: 60 };
  const [unit, length] = Object.entries(units).find(([, each]) => seconds >= 2 * each) ?? ['s', 1];
  return `${Math.floor(Math.max(0, seconds) / length)}${unit}`;
}
