import type { Client } from '@temporalio/client';
import pMap from 'p-map';
import type { CycleKeeper } from '../cycle/cycle-keeper.js';
import { repeat, type Repeating } from '../repeat.js';
import { describeRun, isOneOf, isRunning, listRunning, type RunID } from '../temporal/executions.js';
import { onFailedTask } from '../temporal/sdk-runtime.js';
import { isHopeless, readStreak } from './failing-tasks.js';
import { hasEndedByFault, replaceWorkflow } from './replace-workflow.js';

const WATCH_EVERY_MS = 5000;
/** The patrol finds the tasks that fail without a word, as when they kill their worker. */
const PATROL = { runsPerLook: 50, leastLooksPerRound: 6 };
/** The listing may not show a run yet when its first task fails. */
const LOOKS_FOR_REPORTED_RUN = 6;
const MAX_REPORTED_RUNS = 100;

export interface Watched {
  client: Client;
  /** The task queues whose workflows are ours. */
  queues: string[];
  /** Absent for a command that serves only its own request. */
  cycle?: Pick<CycleKeeper, 'find' | 'start'>;
  /** Whether this process goes through all running workflows. One that does is enough. */
  patrols(): boolean;
}

/** Replaces the workflows whose tasks keep failing. It judges by Temporal's record, and sends no query. */
class Watchdog {
  /** By run id, how many more looks may search for it. */
  private readonly reported = new Map<string, number>();
  /** By run id: the runs that were failing at the last look, and since which event. */
  private readonly suspects = new Map<string, { run: RunID; after: string }>();
  private round: RunID[] = [];
  private looksInRound = Infinity;

  constructor(private readonly watched: Watched) {}

  /** A task of that run has failed or ended too late in this process. So it is found at once among thousands that sleep. */
  report(runId: string): void {
    this.reported.set(runId, LOOKS_FOR_REPORTED_RUN);
  }

  /** The cycle and the known suspects come first, since they need no listing, which may be down on its own. */
  async look(): Promise<void> {
    const seen = new Set<string | undefined>();
    const examine = async (runs: RunID[]): Promise<void> => {
      const unseen = runs.filter(({ runId }) => !seen.has(runId) && seen.add(runId));
      await pMap(unseen, (run) => this.examine(run), { concurrency: 4, stopOnError: false });
    };
    const { client, cycle } = this.watched;
    const latest = (await cycle?.find())?.latest;
    // The process that ended it may have died before it could start another.
    if (latest && !isRunning(latest) && (await hasEndedByFault(client, latest))) await cycle!.start();
    if (latest?.raw.pendingWorkflowTask) await examine([latest]);
    await examine([...this.suspects.values()].map(({ run }) => run));
    await examine(await this.findReported());
    await examine(await this.nextOfPatrol());
  }

  /** Never at the first sight: a worker that has just come up may be about to complete the task. */
  private async examine({ workflowId, runId }: RunID): Promise<void> {
    const { client, cycle } = this.watched;
    const execution = await describeRun(client, { workflowId, runId });
    const streak = execution && isRunning(execution) ? await readStreak(client, execution) : undefined;
    const earlier = this.suspects.get(runId!);
    this.suspects.delete(runId!);
    if (!execution || !streak) return;
    if (earlier?.after !== streak.after || !isHopeless(streak)) {
      return void this.suspects.set(execution.runId, { run: { workflowId, runId }, after: streak.after });
    }
    const isReplaced = await replaceWorkflow(client, execution, streak.error ?? 'they time out');
    if (isReplaced && execution.type === 'compactionCycle') await cycle?.start();
  }

  private async findReported(): Promise<RunID[]> {
    const runIds = [...this.reported.keys()].slice(0, MAX_REPORTED_RUNS);
    if (runIds.length === 0) return [];
    const found = await this.list(isOneOf('RunId', runIds));
    for (const runId of runIds) {
      const looksLeft = found.some((run) => run.runId === runId) ? 0 : this.reported.get(runId)! - 1;
      if (looksLeft > 0) this.reported.set(runId, looksLeft);
      else this.reported.delete(runId);
    }
    return found;
  }

  private async nextOfPatrol(): Promise<RunID[]> {
    if (!this.watched.patrols()) return [];
    this.looksInRound += 1;
    if (this.round.length === 0 && this.looksInRound >= PATROL.leastLooksPerRound) {
      this.round = await this.list();
      this.looksInRound = 0;
    }
    return this.round.splice(0, PATROL.runsPerLook);
  }

  private list(...filters: string[]): Promise<RunID[]> {
    const { client, queues } = this.watched;
    return listRunning(client, [isOneOf('TaskQueue', queues), ...filters].join(' AND '));
  }
}

/** Keeps watch until it is stopped. */
export function startWatchdog(watched: Watched): Repeating {
  const watchdog = new Watchdog(watched);
  const stopListening = onFailedTask((runId) => watchdog.report(runId));
  const looking = repeat(WATCH_EVERY_MS, 'Could not look for failing workflows', () => watchdog.look());
  return { stop: () => looking.stop().finally(stopListening) };
}
