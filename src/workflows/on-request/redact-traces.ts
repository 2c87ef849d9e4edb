import { continueAsNew, isCancellation, setHandler, sleep, uuid4, workflowInfo } from '@temporalio/workflow';
import type {
  RedactionReport,
  RedactionRequest,
  RedactionScan,
  RewrittenBlock,
} from '../../activities/on-request/types.js';
import { wholeBlockActivities, mergeActivities, commitActivities } from '../activities.js';
import { describeFailure } from '../failures.js';
import { commitJob } from '../jobs/job-steps.js';
import { progressQuery } from '../messages.js';

const REWRITES_AT_ONCE = 4;
const MAX_LISTED_BLOCKS = 5000;
const MAX_FAILURES = 200;
/** Other jobs can take a block first, but only once for each level that it has yet to climb. */
const MAX_FRUITLESS_SCANS = 30;
const SCAN_AGAIN_MS = 2000;

/**
 * Rewrites the live blocks that hold the traces until a fresh scan finds none. It stops no merge and holds no lock:
 * a merge either loses its input to the rewrite, or wins, and then the next scan finds the traces in its output.
 */
export async function redactTraces(request: RedactionRequest, earlier?: RedactionReport): Promise<RedactionReport> {
  const report = earlier ?? {
    tenant: request.tenant,
    rewritten: [],
    rewrittenBlocks: 0,
    removedSpans: 0,
    failures: [],
  };
  let blocksToDo = report.rewrittenBlocks;
  setHandler(progressQuery, () => ({ done: report.rewrittenBlocks, total: blocksToDo }));

  for (let fruitless = 0; ;) {
    const scan = await wholeBlockActivities.scanForTraces(
      request,
      report.failures.map(({ block }) => block),
    );
    // A block that failed may since have been merged, and its successor rewritten.
    if (scan.aftermath) return { ...report, failures: [], aftermath: scan.aftermath };
    const isStuck = scan.blocks.length === 0 && !scan.isStale;
    if (isStuck || fruitless >= MAX_FRUITLESS_SCANS || report.failures.length >= MAX_FAILURES) {
      const left = scan.blocks.map((block) => ({ block, message: 'it still holds a trace' }));
      return { ...report, failures: [...report.failures, ...scan.unsearchable, ...left] };
    }

    const before = report.rewrittenBlocks;
    blocksToDo = before + scan.blocks.length + scan.moreBlocks;
    await redactBlocks(request, scan, report);
    fruitless = report.rewrittenBlocks > before ? 0 : fruitless + 1;
    if (fruitless > 1) await sleep(SCAN_AGAIN_MS, { summary: 'other jobs have the blocks' });
    if (fruitless === 0 && workflowInfo().continueAsNewSuggested)
      await continueAsNew<typeof redactTraces>(request, report);
  }
}

/** A block that fails stops no other. */
async function redactBlocks(request: RedactionRequest, scan: RedactionScan, report: RedactionReport): Promise<void> {
  const waiting = [...scan.blocks];
  let ending: unknown;
  const work = async (): Promise<void> => {
    for (let block = waiting.shift(); block && !ending; block = waiting.shift()) {
      try {
        const rewritten = await redactBlock(request, block, scan.editions?.[block]);
        if (rewritten) addTo(report, rewritten);
      } catch (error) {
        // Not thrown here, since the other blocks' jobs must first finish or clean up.
        if (isCancellation(error)) ending = error;
        else report.failures.push({ block, message: describeFailure(error) });
      }
    }
  };
  await Promise.all(Array.from({ length: REWRITES_AT_ONCE }, work));
  if (ending) throw ending;
}

/** The cycle deletes the retired block, as it does any whose workflow has ended. */
async function redactBlock(
  request: RedactionRequest,
  block: string,
  edition?: string,
): Promise<RewrittenBlock | undefined> {
  const rewritten = await mergeActivities(undefined).rewriteBlock(request, block);
  if (!rewritten) return undefined;
  const { outputs } = rewritten;
  const job = { id: uuid4(), tenant: request.tenant, kind: 'redact' as const, inputs: [block], outputs };
  return (await commitJob({ ...job, redaction: request.id, edition }, commitActivities.decideJob)) && rewritten;
}

function addTo(report: RedactionReport, { outputs, ...rewritten }: RewrittenBlock): void {
  if (report.rewritten.length < MAX_LISTED_BLOCKS) report.rewritten.push({ ...rewritten, output: outputs[0]?.blockID });
  report.rewrittenBlocks += 1;
  report.removedSpans += rewritten.spans;
}
