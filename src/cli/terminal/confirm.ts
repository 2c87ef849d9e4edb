import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { UsageError } from '../../support/errors.js';
import { addSettingsOptions, type SettingsOptions } from '../options/settings-options.js';
import { addTemporalOptions } from '../serve.js';
import { type Lines, printAside, printPrompt } from './output.js';

export interface RequestFlags extends SettingsOptions {
  dryRun?: boolean;
  yes?: boolean;
  dataDir?: string;
}

export function addDryRun(command: Command): Command {
  return command.option('--dry-run', 'only say what would be done; works with read-only keys');
}

/** The options of the commands that change or delete data on request. */
export function addRequestOptions(command: Command): Command {
  return addTemporalOptions(addSettingsOptions(addDryRun(command).option('-y, --yes', 'do not ask first'))).addHelpText(
    'after',
    'If none is running, this command starts one too, and a worker for its own work alone.',
  );
}

/** Shows what is about to happen, on standard error, and throws unless the answer is `word` (or "y" for "yes"). */
export async function confirm({ yes }: RequestFlags, preview: Lines, word = 'yes'): Promise<void> {
  if (yes) return;
  printPrompt([preview, `Type ${word} to go ahead: `]);
  const answer = await readLine();
  if (!process.stdin.isTTY || answer === undefined) printAside('');
  if (answer === undefined) throw new UsageError('Nothing was changed: there was no answer. In a script, give --yes.');
  if (answer !== word && !(word === 'yes' && /^y(es)?$/i.test(answer))) throw new Error('Nothing was changed.');
}

async function readLine(): Promise<string | undefined> {
  const lines = createInterface({ input: process.stdin, terminal: false });
  try {
    for await (const line of lines) return line.trim();
    return undefined;
  } finally {
    lines.close();
    process.stdin.destroy();
  }
}
