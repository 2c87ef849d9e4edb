import { isDeepStrictEqual } from 'node:util';
import { BadBlockError } from '../../../commit/errors.js';
import { toUnixNanos } from '../../../support/time.js';
import type { BlockMeta } from '../../block/meta.js';
import { formatTraceId, traceIdAt } from '../../block/trace-ids.js';
import type { TempoBucket } from '../../bucket.js';
import type { TenantReport } from '../build-report.js';
import type { SpooledPiece } from '../range/tenant-pieces.js';
import type { PlannedBlock, Recipe } from '../stored/partition-records.js';
import { Auditor, auditorPool, type Receipt } from './auditor.js';
import { WrongBuildError } from './errors.js';
import { ExpectedRows } from './expected-rows.js';
import { readBack } from './read-back.js';

/** What the builder says that it has made, of what. */
export interface BuiltBlock {
  recipe: Recipe;
  planned: PlannedBlock;
  meta: BlockMeta;
  report: TenantReport;
  pieces: Iterator<SpooledPiece, undefined>;
}

/** Reads a block back from the store, and throws `WrongBuildError` unless it holds what the receipt stands for. */
export async function checkBuiltBlock(bucket: TempoBucket, built: BuiltBlock, receipt: Receipt): Promise<void> {
  const auditor = auditorPool.take(() => new Auditor());
  try {
    await compare(bucket, built, receipt, auditor);
  } catch (error) {
    if (!(error instanceof BadBlockError)) throw error;
    throw new WrongBuildError(`Block ${built.planned.tenantID}/${built.planned.blockID}`, error.reason);
  } finally {
    auditorPool.giveBack(auditor);
  }
}

async function compare(bucket: TempoBucket, built: BuiltBlock, receipt: Receipt, auditor: Auditor): Promise<void> {
  const { recipe, planned, meta, report } = built;
  const fault = (reason: string): BadBlockError => new BadBlockError(planned.blockID, reason);
  auditor.beginBlock({ format: recipe.format, dedicatedColumns: planned.dedicatedColumns });
  const expected = new ExpectedRows(auditor, built.pieces, planned.maxBytesPerTrace);

  await readBack(bucket, recipe, meta, (ids, digests) => {
    for (const [row, digest] of digests.entries()) {
      const [id, wanted] = [traceIdAt(ids, row), expected.next()];
      const order = wanted ? Buffer.compare(wanted.id, id) : 1;
      if (order < 0) throw fault(`it lacks trace ${formatTraceId(wanted!.id)}`);
      if (order > 0) throw fault(`it has trace ${formatTraceId(id)}, which does not belong there`);
      if (digest !== wanted!.digest) throw fault(`trace ${formatTraceId(id)} has other values than its records`);
    }
  });
  const lacking = expected.next();
  if (lacking) throw fault(`it lacks trace ${formatTraceId(lacking.id)}`);

  const { sum, pieces } = auditor.receipt;
  if (pieces !== receipt.pieces) throw fault(`it was built of ${pieces} trace pieces, but Kafka has ${receipt.pieces}`);
  if (sum !== receipt.sum) throw fault('it was built of other trace pieces than Kafka has');
  if (!expected.isInOrder) throw fault('its trace pieces were taken out of order');
  const difference =
    differenceOf(report, expected.counts) ?? differenceOf(comparable(meta), expectedMeta(built, auditor));
  if (difference) throw fault(difference);
}

function differenceOf(actual: object, expected: object): string | undefined {
  for (const [name, wanted] of Object.entries(expected)) {
    const given: unknown = actual[name as keyof object];
    const shown = (value: unknown): string => (typeof value === 'object' ? JSON.stringify(value) : String(value));
    if (!isDeepStrictEqual(given, wanted)) return `its ${name} is ${shown(given)}, and not ${shown(wanted)}`;
  }
  return undefined;
}

function comparable(meta: BlockMeta): object {
  const { startTime, endTime, replaces = [] } = meta;
  return { ...meta, replaces, startTime: toUnixNanos(startTime), endTime: toUnixNanos(endTime) };
}

/** The rest of a meta describes the files, and is checked as they are read. */
function expectedMeta({ recipe, planned }: BuiltBlock, { kernels }: Auditor): object {
  const { tenantID, blockID, dedicatedColumns, replaces } = planned;
  const nanosOf = (name: keyof Recipe['times']): bigint => BigInt(recipe.times[name]) * 10n ** 6n;
  const middleOf = (...times: bigint[]): bigint => times.sort((one, other) => Number(one - other))[1];
  const [firstStart, lastEnd] = [kernels.firstStart(), kernels.lastEnd()].map((time) => BigInt.asUintN(64, time));
  const known = [firstStart, lastEnd].find((time) => time > 0n) ?? nanosOf('began');
  const startTime = middleOf(nanosOf('earliest'), known, nanosOf('latest'));
  const endTime = middleOf(startTime, lastEnd, nanosOf('latest'));
  const fixed = { compactionLevel: 0, replicationFactor: 1 };
  return { format: recipe.format, tenantID, blockID, dedicatedColumns, replaces, startTime, endTime, ...fixed };
}
