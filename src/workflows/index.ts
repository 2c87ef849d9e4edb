export { askWorkers } from './ask-workers.js';
export { compactBlocks } from './jobs/compact-blocks.js';
export { compactionCycle } from './cycle/compaction-cycle.js';
export { deleteBlocks, expireBlocks } from './jobs/retention.js';
export { consumePartition } from './consume-partition.js';
export { purgeTenant } from './on-request/purge-tenant.js';
export { redactTraces } from './on-request/redact-traces.js';
export * from './on-request/restore-block.js';
export { reviveBlocks } from './jobs/revive-blocks.js';
