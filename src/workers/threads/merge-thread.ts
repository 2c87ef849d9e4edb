import { move, transferableSymbol, valueSymbol } from 'piscina';
import { movableBuffersOf, type Task, TaskPerformer } from '../../tempo/merge/thread/tasks.js';

const performer = new TaskPerformer();

export default function runTask(task: Task): unknown {
  const outcome = performer.perform(task);
  return move({ [transferableSymbol]: movableBuffersOf(task, outcome), [valueSymbol]: outcome } as never);
}
