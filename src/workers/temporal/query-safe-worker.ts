import { type NativeConnection, Worker, type WorkerOptions } from '@temporalio/worker';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { QUERY_RAN_AHEAD } from '../../workflows/messages.js';

/** The SDK's id for a query that came by itself, and not with a workflow task. */
const DIRECT_QUERY_ID = 'legacy_query';
const HISTORY_PAGE_SIZE = 8;
const HISTORY_TIMEOUT_MS = 3000;
/**
 * The SDK cuts workflow code short after 5 s of wall time, which a frozen or throttled process can exceed. Node may then
 * find its async stack corrupted, and exit. The setting is not among the SDK's documented ones.
 */
const WORKFLOW_CODE_TIMEOUT = '60s';

type CreateWorkflow = Worker['createWorkflow'];
type Instance = Awaited<ReturnType<CreateWorkflow>>;

/**
 * A worker that keeps no workflow which a query has run ahead of its history. Any whose workflows may be queried must be one.
 *
 * A query that reaches a worker through the shared queue comes with the whole history, which may end in a workflow task
 * that is still open. The SDK (1.24) runs those events, and keeps the workflow and its unsent commands in its cache. If
 * that task then grows, because more events come or because it times out, the worker takes the events in two batches and
 * at two times. The history records one batch, so a replay may give other commands, and then fails for ever.
 *
 * A worker cannot evict a workflow but by failing it, and a failed query leaves nothing in the history.
 */
export class QuerySafeWorker extends Worker {
  static override create(options: WorkerOptions): Promise<Worker> {
    const patient = { isolateExecutionTimeout: WORKFLOW_CODE_TIMEOUT, ...options };
    return super.create(patient);
  }

  protected override async createWorkflow(...args: Parameters<CreateWorkflow>): Promise<Instance> {
    const instance = await super.createWorkflow(...args);
    const { workflow, info } = instance;
    const activate = workflow.activate.bind(workflow);
    /** The last event that the workflow ran for the first time, while it is not known that a task ended there. */
    let unconfirmedEventId: number | undefined;

    workflow.activate = async (activation) => {
      const queries = activation.jobs!.flatMap((job) => job.queryWorkflow ?? []);
      if (queries.length === 0) {
        unconfirmedEventId = activation.isReplaying ? undefined : activation.historyLength!;
      } else if (unconfirmedEventId !== undefined && queries.some(({ queryId }) => queryId === DIRECT_QUERY_ID)) {
        if (!(await this.isSafeToKeep(info, unconfirmedEventId))) {
          return { runId: activation.runId, failed: { failure: { message: QUERY_RAN_AHEAD } } };
        }
        unconfirmedEventId = undefined;
      }
      return activate(activation);
    };
    return instance;
  }

  /** In doubt it is not, since an eviction costs only a replay. */
  private async isSafeToKeep(info: Instance['info'], eventId: number): Promise<boolean> {
    const connection = this.connection!;
    try {
      const deadline = Date.now() + HISTORY_TIMEOUT_MS;
      return await connection.withDeadline(deadline, () => hasCompletedTaskAt(connection, info, eventId));
    } catch (error) {
      logger.debug(`Could not read the history of ${info.workflowId}: ${messageOf(error)}`);
      return false;
    }
  }
}

/** Also true for a run that is closed, which gets no further task. Reads from the end, where the event nearly always is. */
async function hasCompletedTaskAt(
  { workflowService }: NativeConnection,
  { namespace, workflowId, runId }: Instance['info'],
  eventId: number,
): Promise<boolean> {
  const request = { namespace, execution: { workflowId, runId }, maximumPageSize: HISTORY_PAGE_SIZE };
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await workflowService.getWorkflowExecutionHistoryReverse({ ...request, nextPageToken });
    for (const event of page.history?.events ?? []) {
      if (event.workflowExecutionTerminatedEventAttributes ?? event.workflowExecutionTimedOutEventAttributes)
        return true;
      if (Number(event.eventId) > eventId + 1) continue;
      return Number(event.workflowTaskCompletedEventAttributes?.startedEventId) === eventId;
    }
    ({ nextPageToken } = page);
  } while (nextPageToken.length > 0);
  return false;
}
