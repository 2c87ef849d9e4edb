import type { Bucket } from '../commit/bucket.js';
import { requireStorage } from '../config/settings.js';
import { openStore } from '../storage/open-store.js';
import { logger } from '../support/logger.js';
import { loadSettings } from '../tempo/settings/load.js';
import { type SettingsOptions, settingsRequest, type TempoFlags } from './options/settings-options.js';

export async function openBucket(options: SettingsOptions, tempoFlags: TempoFlags): Promise<Bucket> {
  const settings = loadSettings(settingsRequest(options, tempoFlags));
  for (const warning of settings.warnings) logger.warn(warning);
  return { store: await openStore(requireStorage(settings)), settings, clock: Date.now, memory: new Map() };
}
