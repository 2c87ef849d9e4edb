import { UsageError } from '../../support/errors.js';

const MAX_ERRORS_SHOWN = 20;

/** Collects what is wrong with the settings, so that one attempt shows every fault. */
export class Findings {
  constructor(
    private readonly errorSet = new Set<string>(),
    private readonly warningSet = new Set<string>(),
  ) {}

  copy(): Findings {
    return new Findings(new Set(this.errorSet), new Set(this.warningSet));
  }

  /** `where` is a file and line, a flag or a variable. */
  error(where: string, message: string): void {
    this.errorSet.add(`${where}: ${message}`);
  }

  warn(where: string, message: string): void {
    this.warningSet.add(`${where}: ${message}`);
  }

  get warnings(): string[] {
    return [...this.warningSet];
  }

  throwIfErrors(): void {
    const errors = [...this.errorSet];
    if (errors.length === 0) return;
    if (errors.length === 1) throw new UsageError(errors[0]);
    const shown = errors.slice(0, MAX_ERRORS_SHOWN).map((error) => `  ${error}`);
    throw new UsageError([`the settings have ${errors.length} errors:`, shown]);
  }
}
