import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, expect } from 'vitest';
import { UsageError } from '../../../src/support/errors.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';

export const SAMPLE_CONFIGS = fileURLToPath(new URL('../../fixtures/configs', import.meta.url));

/** Runs each test in `folder`, or in a new empty one, since the paths in settings are relative. */
export function workIn(folder?: string) {
  const original = process.cwd();
  let temporary;
  beforeEach(() => process.chdir(folder ?? (temporary = mkdtempSync(join(tmpdir(), 'tamp-settings-')))));
  afterEach(() => {
    process.chdir(original);
    if (temporary) rmSync(temporary, { recursive: true });
  });
}

export function flagsOf(values: Record<string, unknown>) {
  return Object.entries(values).map(([name, value]) => ({ name, value: String(value) }));
}

export function loadFlags(values, request = {}, env = {}) {
  return loadSettings({ flags: flagsOf(values), ...request }, env);
}

/** Writes the files to the working directory, and loads all but `overrides.yaml`. */
export function loadFiles(files: Record<string, string | Buffer>, request = {}, env = {}) {
  for (const [name, content] of Object.entries(files)) writeFileSync(name, content);
  return loadSettings({ configFiles: Object.keys(files).filter((name) => name !== 'overrides.yaml'), ...request }, env);
}

export function loadYaml(content: string | Buffer, request = {}, env = {}) {
  return loadFiles({ 'tempo.yaml': content }, request, env);
}

/** The message of the `UsageError` that `action` throws. */
export function refusal(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    expect(error).toBeInstanceOf(UsageError);
    return (error as Error).message;
  }
  return expect.unreachable('the settings were accepted');
}
