import { printable } from '../../support/printable.js';

const BAR_WIDTH = 20;
const CLEAR_LINE = '\r\x1b[K';

export interface ProgressBar {
  /** `done` runs from 0 to 1. */
  update(done: number, note?: string): void;
  stop(): void;
}

/**
 * Draws on standard error, and only when that is a terminal. It touches nothing but the present line: the usual
 * libraries save and restore the cursor, which overwrites whatever was logged in between.
 */
export function startProgressBar(label: string): ProgressBar {
  const { stderr } = process;
  let shown = '';
  const show = (line: string): void => {
    if (stderr.isTTY && (line || shown))
      stderr.write(CLEAR_LINE + printable(line).slice(0, (stderr.columns || 80) - 1));
    shown = line;
  };
  return {
    update(done, note = '') {
      const bar = '█'.repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '░');
      show(`${label} ${bar} ${Math.floor(done * 100)}% ${note}`);
    },
    stop: () => show(''),
  };
}
