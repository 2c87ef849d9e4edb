import type { Command } from 'commander';
import { BadBlockError } from '../../commit/errors.js';
import { blockKey } from '../../commit/meta.js';
import { readBlocklist } from '../../commit/poll/read-blocklist.js';
import { forEachTenant, listTenants } from '../../commit/poll/tenants.js';
import { mapAll } from '../../support/concurrency.js';
import { messageOf, UsageError } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { META_FILE } from '../../tempo/block/keys.js';
import { type BlockMeta, isKnownFormat } from '../../tempo/block/meta.js';
import type { TempoBucket } from '../../tempo/bucket.js';
import { mergeOptionsFor } from '../../tempo/merge/options.js';
import type { Merger } from '../../tempo/merge/types.js';
import { openBucket } from '../open-bucket.js';
import { addSettingsOptions, type SettingsOptions, type TempoFlags } from '../options/settings-options.js';
import { countOf, EXIT_FAILED, formatBytes, formatTable, type Lines, print, printJson } from '../terminal/output.js';
import { startProgressBar } from '../terminal/progress-bar.js';

/** A quick check mostly waits for the store. */
const QUICK_CHECKS_AT_ONCE = 16;

interface Finding {
  tenant: string;
  /** Null if the whole tenant is meant. */
  block: string | null;
  reason: string;
}

interface Report {
  checked: number;
  bytes: number;
  faults: Finding[];
  /** Not known to be good or bad, since the store failed or the memory budget was too small. */
  unchecked: Finding[];
  skipped: Finding[];
  /** Odd, but Tempo's own blocks can be so too. */
  warnings: Finding[];
}

export function registerVerify(program: Command, tempoFlags: TempoFlags): void {
  const command = program
    .command('verify')
    .description('check that live blocks are whole; reads only, and needs no Temporal')
    .argument('[block...]', 'only these block ids')
    .option('--deep', 'read and decode all the data, not just footers and bloom filters');
  addSettingsOptions(command)
    .addHelpText('after', '\nExample:\n  tamp verify --config tempo.yaml --tenant team-a --deep')
    .action(async (blockIDs: string[], options: SettingsOptions & { deep?: boolean }) => {
      const bucket = await openBucket(options, tempoFlags);
      const report: Report = { checked: 0, bytes: 0, faults: [], unchecked: [], skipped: [], warnings: [] };
      const wanted = blockIDs.map((id) => id.toLowerCase());
      await checkAll(bucket, await findBlocks(bucket, wanted, report), Boolean(options.deep), report);
      if (options.json) printJson(report);
      else print(formatReport(report));
      if (report.faults.length + report.unchecked.length > 0) process.exitCode = EXIT_FAILED;
    });
}

/** The blocks that can be checked. The others go straight into the report. */
async function findBlocks(bucket: TempoBucket, wanted: string[], report: Report): Promise<BlockMeta[]> {
  const { tenants, problems } = await listTenants(bucket);
  const { results, failures } = await forEachTenant(bucket, tenants, (tenant) => readBlocklist(bucket, tenant));
  for (const tenant of bucket.settings.onlyTenants) {
    if (!tenants.includes(tenant)) throw new UsageError(`The bucket has no tenant ${tenant}.`);
  }
  for (const { tenant, message } of failures) report.unchecked.push({ tenant, block: null, reason: message });
  const isWanted = (blockID: string): boolean => wanted.length === 0 || wanted.includes(blockID);

  for (const { kind, key, message } of [...problems, ...results.flatMap((list) => list.problems)]) {
    const [tenant, block] = key.split('/');
    if (kind === 'unreadable-meta' && isWanted(block))
      report.faults.push({ tenant, block, reason: `${key.split('/')[2]}: ${message}` });
    else if (kind === 'foreign-object' && wanted.length === 0) logger.warn(`${key}: ${message}`);
  }
  const live = results.flatMap((list) => list.live).filter((meta) => isWanted(meta.blockID));
  const unknown = wanted.find(
    (id) => !live.some((meta) => meta.blockID === id) && !report.faults.some(({ block }) => block === id),
  );
  if (unknown && failures.length === 0) throw new UsageError(`No live block has the id ${unknown}.`);

  for (const { tenantID: tenant, blockID: block, format } of live) {
    if (!isKnownFormat(format)) report.skipped.push({ tenant, block, reason: `Tamp cannot read the format ${format}` });
  }
  return live.filter((meta) => isKnownFormat(meta.format));
}

async function checkOne(
  { store, settings }: TempoBucket,
  merger: Merger,
  meta: BlockMeta,
  deep: boolean,
  report: Report,
): Promise<void> {
  const where = { tenant: meta.tenantID, block: meta.blockID };
  try {
    const warnings = await merger.inspect({ store, meta }, { ...mergeOptionsFor(settings, meta.tenantID), deep });
    report.warnings.push(...warnings.map((reason) => ({ ...where, reason })));
  } catch (error) {
    if (!(error instanceof BadBlockError)) throw error;
    const hasGoneMeanwhile = !(await store.head(blockKey(meta, META_FILE)));
    if (hasGoneMeanwhile) return;
    report.faults.push({ ...where, reason: error.reason });
  }
  report.checked++;
  report.bytes += meta.size;
}

async function checkAll(bucket: TempoBucket, metas: BlockMeta[], deep: boolean, report: Report): Promise<void> {
  const { startMerger } = await import('../../workers/threads/merge-pool.js');
  const { merge } = bucket.settings;
  const merger = startMerger(merge);
  const bar = startProgressBar('Verifying');
  let done = 0;
  try {
    await mapAll(metas, deep ? merge.threads : QUICK_CHECKS_AT_ONCE, async (meta) => {
      await checkOne(bucket, merger, meta, deep, report).catch((error) =>
        report.unchecked.push({ tenant: meta.tenantID, block: meta.blockID, reason: messageOf(error) }),
      );
      bar.update(++done / metas.length);
    });
  } finally {
    bar.stop();
    await merger.close();
  }
}

function formatReport({ checked, bytes, faults, unchecked, skipped, warnings }: Report): Lines {
  const rows = Object.entries({ fault: faults, 'not checked': unchecked, skipped, warning: warnings }).flatMap(
    ([result, findings]) =>
      findings.map(({ tenant, block, reason }) => [result, tenant, block ?? 'all', reason]).sort(),
  );
  const verdict = faults.length > 0 ? countOf(faults.length, 'fault') : 'no fault';
  const advice = faults.length > 0 ? ' "tamp quarantine add" keeps a block out of compaction.' : '';
  const summary = `Checked ${countOf(checked, 'block')} (${formatBytes(bytes)}) and found ${verdict}.${advice}`;
  return rows.length > 0 ? [formatTable(['Result', 'Tenant', 'Block', 'Reason'], rows), summary] : summary;
}
