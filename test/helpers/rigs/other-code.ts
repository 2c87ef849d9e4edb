import { type Client, defaultPayloadConverter } from '@temporalio/client';
import { msToTs } from '@temporalio/common/lib/time.js';
import { promptly } from '../../../src/workers/temporal/executions.js';

/** Of Temporal's CommandType. */
const SCHEDULE_ACTIVITY = 1;

export interface Beginning {
  type: string;
  workflowId: string;
  taskQueue: string;
  args?: unknown[];
  /** The one activity that it runs. */
  step?: { name: string; argument: unknown };
}

/**
 * Starts a workflow and acts as its worker for a first step that today's code would not take, so that its history
 * cannot be replayed. The queue must have no poller and no waiting task.
 */
export async function beginWithOtherCode(client: Client, beginning: Beginning) {
  const { type, workflowId, taskQueue: name, args = [], step = { name: 'forgottenStep', argument: null } } = beginning;
  const handle = await client.workflow.start(type, { workflowId, taskQueue: name, args, workflowTaskTimeout: '3s' });
  const { workflowService: service } = client;
  const poll = { namespace: client.options.namespace, taskQueue: { name }, identity: 'other code' };
  const task = await promptly(client, () => service.pollWorkflowTaskQueue(poll));

  const scheduleActivityTaskCommandAttributes = {
    activityId: '1',
    activityType: { name: step.name },
    taskQueue: { name: `${name}/${workflowId}` },
    input: { payloads: [defaultPayloadConverter.toPayload(step.argument)] },
    startToCloseTimeout: msToTs('10m'),
  };
  const commands = [{ commandType: SCHEDULE_ACTIVITY, scheduleActivityTaskCommandAttributes }];
  await service.respondWorkflowTaskCompleted({ ...poll, taskToken: task.taskToken, commands });
  const { taskToken } = await promptly(client, () =>
    service.pollActivityTaskQueue({ ...poll, taskQueue: { name: `${name}/${workflowId}` } }),
  );
  return {
    workflowId,
    runId: handle.firstExecutionRunId,
    /** Gives the workflow its next task. */
    completeStep: () => service.respondActivityTaskCompleted({ namespace: poll.namespace, taskToken }),
  };
}
