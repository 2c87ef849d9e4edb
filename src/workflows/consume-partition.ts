import {
  condition,
  continueAsNew,
  defineSignal,
  getExternalWorkflowHandle,
  isCancellation,
  proxyActivities,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import type { Advance, AdvanceRequest, BuildActivities, RangeSummary } from '../activities/builder/building.js';
import { blocksBuiltSignal } from './messages.js';

const MAX_HISTORY_EVENTS = 1000;
const MAX_MESSAGES = 20;

export interface PartitionOrders {
  /** Where the partition's owner takes work. */
  buildQueue: string;
  /** Build up to this offset without waiting, and then end. */
  until?: number;
}

export interface PartitionInput {
  partition: number;
  orders: PartitionOrders;
  total?: RangeSummary;
}

export const wakePartitionSignal = defineSignal<[PartitionOrders]>('wakePartition');

/**
 * One per partition that has records to build. It ends when there is none, so an idle partition costs nothing, and
 * the workers start it again. Its position is in the bucket and in Kafka, and never here.
 */
export async function consumePartition(input: PartitionInput): Promise<RangeSummary> {
  const { partition } = input;
  let { orders, total = emptySummary() } = input;
  let hasNewOrders = false;
  setHandler(wakePartitionSignal, ({ buildQueue, until }) => {
    // A run that waits for the end is told only of what was built for it.
    if (until !== undefined) total = emptySummary();
    orders = { buildQueue, until: until ?? orders.until };
    hasNewOrders = true;
  });

  let isDue = false;
  while (workflowInfo().historyLength < MAX_HISTORY_EVENTS && !workflowInfo().continueAsNewSuggested) {
    hasNewOrders = false;
    const { buildQueue, until } = orders;
    const advance = await advancePartition(buildQueue, { partition, until, isDue: isDue || until !== undefined });
    if (advance.state === 'idle' && !hasNewOrders) return total;

    isDue = advance.state === 'filling' || (advance.state === 'built' && advance.isNextDue);
    if (advance.state === 'filling') {
      await condition(() => orders.until !== undefined, advance.dueInMs, { summary: 'end of the range' });
    } else if (advance.state === 'built') {
      total = addSummaries(total, advance.summary);
      for (const [cycleId, tenants] of Object.entries(advance.tenantsByCycle)) await nudgeCycle(cycleId, tenants);
    }
  }
  return continueAsNew<typeof consumePartition>({ partition, orders, total });
}

/** If this fails the workflow does, and a worker starts it again under the orders that then hold. */
function advancePartition(taskQueue: string, request: AdvanceRequest): Promise<Advance> {
  return proxyActivities<BuildActivities>({
    taskQueue,
    scheduleToStartTimeout: '15m',
    heartbeatTimeout: '20s',
    startToCloseTimeout: '24h',
    retry: { maximumAttempts: 6, maximumInterval: '15s' },
  }).advancePartition(request);
}

async function nudgeCycle(cycleId: string, tenants: string[]): Promise<void> {
  try {
    await getExternalWorkflowHandle(cycleId).signal(blocksBuiltSignal, tenants);
  } catch (error) {
    // There is no cycle yet, and its first poll will find the blocks.
    if (isCancellation(error)) throw error;
  }
}

export function emptySummary(): RangeSummary {
  return { blocks: 0, spans: 0, discardedSpans: 0, passedOver: 0, passedOverMessages: [] };
}

export function addSummaries(first: RangeSummary, second: RangeSummary): RangeSummary {
  return {
    blocks: first.blocks + second.blocks,
    spans: first.spans + second.spans,
    discardedSpans: first.discardedSpans + second.discardedSpans,
    passedOver: first.passedOver + second.passedOver,
    passedOverMessages: [...first.passedOverMessages, ...second.passedOverMessages].slice(0, MAX_MESSAGES),
  };
}
