import { ownPeakBytes } from './peak-memory.cjs';

/** Answers each message from the benchmark with the cost of `work`. The peak is that of the process so far. */
export function measureEachMessage(work) {
  process.on('message', async (job) => {
    const [before, started] = [process.cpuUsage(), performance.now()];
    await work(job);
    const { user, system } = process.cpuUsage(before);
    const wallSeconds = (performance.now() - started) / 1000;
    process.send({ cpuSeconds: (user + system) / 1e6, wallSeconds, peakBytes: ownPeakBytes() });
  });
  process.on('disconnect', () => process.exit());
}
