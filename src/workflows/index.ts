export { askWorkers } from './ask-workers.js';
export { compactBlocks } from './compact-blocks.js';
export { compactionCycle } from './compaction-cycle.js';
export { deleteBlocks, expireBlocks } from './retention.js';
export { consumePartition } from './consume-partition.js';
export { purgeTenant } from './purge-tenant.js';
export { redactTraces } from './redact-traces.js';
export * from './restore-block.js';
export { reviveBlocks } from './revive-blocks.js';
