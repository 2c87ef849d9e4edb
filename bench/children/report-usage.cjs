// Loaded ahead of a measured program. At exit it writes what the process used to descriptor 3.
const { writeSync } = process.getBuiltinModule('node:fs');
const { ownPeakBytes } = module.require('./peak-memory.cjs');

if (process.getBuiltinModule('node:worker_threads').isMainThread) {
  process.on('exit', () => {
    const { userCPUTime, systemCPUTime } = process.resourceUsage();
    writeSync(3, JSON.stringify({ cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, peakBytes: ownPeakBytes() }));
  });
}
