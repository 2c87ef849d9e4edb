import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Settings, SettingsRequest } from '../../../src/config/settings.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { flagsOf } from './settings-files.js';

export const RETENTION = 'backend_worker.compaction.block_retention';
export const GRACE = 'backend_worker.compaction.compacted_block_retention';

/** As from a Tempo file, so that the built-in retention of 336h applies, with these entries as its per-tenant file. */
export function settingsWith(
  overrides: Record<string, object> = {},
  flags: Record<string, unknown> = {},
  request: SettingsRequest = {},
): Settings {
  const folder = mkdtempSync(join(tmpdir(), 'tamp-retention-'));
  const [main, perTenant] = [join(folder, 'tempo.yaml'), join(folder, 'overrides.yaml')];
  try {
    writeFileSync(perTenant, JSON.stringify({ overrides }));
    writeFileSync(main, JSON.stringify({ overrides: { per_tenant_override_config: perTenant } }));
    return loadSettings({ configFiles: [main], flags: flagsOf(flags), ...request }, {});
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function keeping(retention: string): object {
  return { compaction: { block_retention: retention } };
}
