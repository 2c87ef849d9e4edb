import { workflowInfo } from '@temporalio/workflow';

/** Holds its thread by the wall clock, as a process does that is frozen in the middle of a workflow task. */
export async function stall(ms) {
  const { now } = workflowInfo().unsafe;
  for (const end = now() + ms; now() < end;);
  return 'woke';
}
