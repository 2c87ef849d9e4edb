import { logger } from '../../support/logger.js';
import { EXIT_FAILED } from './output.js';

/** Under npm one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 200;

/** The first SIGTERM or SIGINT aborts the result, so that the command can drain. The second ends the process. */
export function onStopSignals(): AbortSignal {
  const stop = new AbortController();
  let firstAt = 0;
  const onSignal = (name: NodeJS.Signals): void => {
    if (!stop.signal.aborted) {
      firstAt = Date.now();
      logger.info(`${name}: finishing the running work. A second signal stops at once.`);
      stop.abort();
    } else if (name !== 'SIGINT' || Date.now() - firstAt > ECHO_MS) {
      logger.warn(`${name}: stopping at once. The next worker takes up the unfinished work.`);
      process.exit(EXIT_FAILED);
    }
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return stop.signal;
}
