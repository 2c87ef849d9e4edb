import { expect, test } from 'vitest';
import { type Outcome, runSeeds } from './run-seeds.js';

test('the promises hold for seeds 1 to 1,000', { timeout: 600_000 }, async () => {
  let played = 0;
  const failures = await runSeeds({ first: 1, last: 1000, onOutcome: () => void played++ });
  expect(failures, 'repeat one with: npm run simulate -- --seed N').toEqual([]);
  expect(played).toBe(1000);
});

test('a seed plays out the same way, whichever seeds its process played before', async () => {
  const tracesWith = async (processes: number) => {
    const traces: Outcome['trace'][] = [];
    const onOutcome = ({ seed, trace }: Outcome) => void (traces[seed - 1] = trace);
    await runSeeds({ first: 1, last: 12, processes, traces: true, onOutcome });
    return traces;
  };
  const traces = await tracesWith(1);
  expect(traces.flat().length).toBeGreaterThan(3000);
  expect(await tracesWith(2)).toEqual(traces);
});
