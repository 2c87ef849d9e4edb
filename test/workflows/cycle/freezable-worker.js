// A worker for workflows alone, in a process that a test can freeze.
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';

const [address, taskQueue, codePath] = process.argv.slice(2);
Runtime.install({ logger: new DefaultLogger('ERROR') });
const worker = await Worker.create({
  connection: await NativeConnection.connect({ address }),
  taskQueue,
  identity: 'freezable',
  workflowBundle: { codePath },
  stickyQueueScheduleToStartTimeout: '4s',
  // Once it is frozen, each open poll swallows a task or a query: nine of its own queue, and one of the shared.
  maxConcurrentWorkflowTaskPolls: 10,
  nonStickyToStickyPollRatio: 0.1,
});
await worker.run();
