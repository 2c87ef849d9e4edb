import type { Paused } from '../commit/control/pauses.js';
import type { TenantPlan } from './types.js';

/** Paused work is not outstanding, so nothing waits for it or scales up for it. */
export function withoutPaused(plan: TenantPlan, paused: Paused): TenantPlan {
  return {
    ...plan,
    ...(paused.compaction && { compact: [], outstandingBlocks: 0, priority: 0 }),
    ...(paused.retention && { expire: [], delete: [] }),
  };
}
