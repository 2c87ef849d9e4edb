import type { Settings, StrategyName, TenantPolicy } from '../../config/settings.js';
import { type Sample, VirtualRun } from './virtual-run.js';
import type { Workload } from './workload.js';

/** Stands in for "as many as it takes", in the run that measures the work. */
const AMPLE_THREADS = 64;

export interface Capacity {
  /** Of one thread, in bytes of input. */
  bytesPerSecond: number;
  /** Left out, it is the number needed. */
  workers?: number;
}

export interface Outcome {
  strategy: StrategyName;
  jobs: number;
  bytesIngested: number;
  bytesRewritten: number;
  rewrittenPerByte: number;
  /** Means over time and tenants. A lookup by trace id checks every block; a search opens those of its hour. */
  blocksPerLookup: number;
  blocksPerSearch: number;
  /** In all tenants, once all work is done. */
  finalBlocks: number;
  /** The fewest that do the work within the duration, and the number that this outcome is for. */
  workersNeeded: number;
  workers: number;
  meanBusyThreads: number;
  samples: Sample[];
}

/** What would happen if every tenant had this strategy, and the other settings stayed as they are. */
export function simulate(strategy: StrategyName, workload: Workload, given: Settings, capacity: Capacity): Outcome {
  const settings = withStrategy(given, strategy);
  const { bytesPerSecond } = capacity;
  const runWith = (threads: number): VirtualRun =>
    new VirtualRun(workload, settings, { threads, bytesPerSecond }).run();

  const meanBusyThreads = runWith(AMPLE_THREADS).totals.busyMs / workload.durationMs;
  const workersNeeded = Math.max(1, Math.ceil(meanBusyThreads / settings.merge.threads));
  const workers = capacity.workers ?? workersNeeded;
  const { totals, samples, liveBlocks } = runWith(workers * settings.merge.threads);

  const { jobs, bytesIngested, bytesRewritten } = totals;
  const mean = (field: keyof Sample): number => samples.reduce((sum, each) => sum + each[field], 0) / samples.length;
  return {
    strategy,
    jobs,
    bytesIngested,
    bytesRewritten: Math.round(bytesRewritten),
    rewrittenPerByte: bytesIngested === 0 ? 0 : bytesRewritten / bytesIngested,
    blocksPerLookup: mean('liveBlocks'),
    blocksPerSearch: mean('newestHourBlocks'),
    finalBlocks: liveBlocks,
    workersNeeded,
    workers,
    meanBusyThreads,
    samples,
  };
}

function withStrategy(settings: Settings, value: StrategyName): Settings {
  const change = (policy: TenantPolicy): TenantPolicy => ({ ...policy, strategy: { value, source: 'simulation' } });
  const { named, others } = settings.policies;
  const changed = new Map([...named].map(([tenant, policy]) => [tenant, change(policy)]));
  return { ...settings, policies: { named: changed, others: change(others) } };
}
