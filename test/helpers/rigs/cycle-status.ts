import { isGrpcCancelledError, isGrpcDeadlineError } from '@temporalio/client';
import { readStatus } from '../../../src/workers/cycle/cycle-client.js';

const ATTEMPTS = 3;

/**
 * Asks again if a query times out, as `tamp run` does. That happens now and then to a cycle that is answering others,
 * if it often continues as new. A cycle that never answers still fails the test.
 */
export async function askForStatus(...args: Parameters<typeof readStatus>) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await readStatus(...args);
    } catch (error) {
      // The worker's native connection reports its deadline as a cancellation.
      const timedOut = isGrpcDeadlineError(error) || isGrpcCancelledError(error);
      if (!timedOut || attempt === ATTEMPTS) throw error;
    }
  }
}
