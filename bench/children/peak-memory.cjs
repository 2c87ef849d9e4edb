const { readFileSync } = process.getBuiltinModule('node:fs');

/** The highest resident memory of any process, on Linux. */
function peakBytesOf(pid) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
}

/** On Linux, `maxRSS` is never below what the parent held when it forked. */
function ownPeakBytes() {
  return process.platform === 'linux' ? peakBytesOf('self') : process.resourceUsage().maxRSS * 1024;
}

module.exports = { ownPeakBytes, peakBytesOf };
