import { proxySinks, setCurrentDetails, type Sinks } from '@temporalio/workflow';
import type { CountedJob } from '../../activities/jobs/job-metrics.js';
import type { JobOutcome } from '../../activities/types.js';

/** A sink leaves nothing in history, and is not called during a replay. */
export interface JobSinks extends Sinks {
  jobs: {
    started(job: CountedJob): void;
    ended(job: CountedJob, outcome: JobOutcome, seconds: number): void;
  };
}

const { jobs } = proxySinks<JobSinks>();

/** Tells the metrics of a job's start. The result tells them and the Temporal UI of its end. */
export function announceJob({ tenant, kind }: CountedJob): (outcome: JobOutcome) => void {
  const startedAt = Date.now();
  jobs.started({ tenant, kind });
  return (outcome) => {
    jobs.ended({ tenant, kind }, outcome, (Date.now() - startedAt) / 1000);
    // The workflow's own result comes only after its timer.
    setCurrentDetails(describeOutcome(outcome));
  };
}

function describeOutcome(outcome: JobOutcome): string {
  if (outcome.status === 'aborted') return 'Called off. Nothing was changed.';
  if (outcome.status === 'failed') return `Failed:\n\n    ${outcome.message}`;
  if (outcome.status !== 'compacted') return `Blocks ${outcome.status}: ${outcome.blocks}`;
  const { bytesIn, bytesOut, tracesOut, duplicateSpans } = outcome.counts;
  return [
    `Merged ${bytesIn} bytes into ${bytesOut}, with ${tracesOut} traces. Duplicate spans removed: ${duplicateSpans}.`,
    '',
    ...outcome.outputs.map((block) => `- \`${block}\``),
  ].join('\n');
}
