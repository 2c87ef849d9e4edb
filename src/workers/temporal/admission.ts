import type { Info } from '@temporalio/activity';
import type { WorkerInterceptors } from '@temporalio/worker';

/** These are about the workers themselves, and must be answered whatever has become of the bucket. */
const ALWAYS_ADMITTED = ['reportSlots', 'lookFor', 'listWorkers', 'findEndedWorkflows'];

export type Admit = (activity: Info) => Promise<void>;

/** In one place, so that no activity can forget the check. */
export function admitting(admit: Admit | undefined): WorkerInterceptors {
  return {
    activity: [
      ({ info }) => ({
        inbound: {
          async execute(input, next) {
            if (!ALWAYS_ADMITTED.includes(info.activityType)) await admit?.(info);
            return next(input);
          },
        },
      }),
    ],
  };
}
