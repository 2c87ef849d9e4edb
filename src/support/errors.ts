import { flatten, type Lines } from './printable.js';

/** Keeps its lines apart. The message of any other error is shown as one line, whatever it holds. */
export class MultilineError extends Error {
  readonly lines: string[];

  constructor(text: Lines, options?: ErrorOptions) {
    super(flatten(text).join('\n'), options);
    this.lines = flatten(text);
  }
}

/** Bad usage or settings. The message names the cause and the fix, and the command exits 2. */
export class UsageError extends MultilineError {
  override readonly name: string = 'UsageError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function linesOf(error: unknown): string[] {
  return error instanceof MultilineError ? error.lines : [messageOf(error)];
}
