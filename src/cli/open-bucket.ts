import { requireStorage } from '../config/settings.js';
import { openStore } from '../storage/open-store.js';
import { logger } from '../support/logger.js';
import type { TempoBucket } from '../tempo/bucket.js';
import { tempoBucket } from '../tempo/database.js';
import { loadSettings } from '../tempo/settings/load.js';
import { type SettingsOptions, settingsRequest, type TempoFlags } from './options/settings-options.js';

export async function openBucket(options: SettingsOptions, tempoFlags: TempoFlags): Promise<TempoBucket> {
  const settings = loadSettings(settingsRequest(options, tempoFlags));
  for (const warning of settings.warnings) logger.warn(warning);
  return tempoBucket(await openStore(requireStorage(settings)), settings);
}
