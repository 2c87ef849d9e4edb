const { readFileSync } = process.getBuiltinModule('node:fs');

/** This process's highest resident memory. On Linux, `maxRSS` is never below what the parent held when it forked. */
exports.ownPeakBytes = function ownPeakBytes() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS * 1024;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]) * 1024;
};
