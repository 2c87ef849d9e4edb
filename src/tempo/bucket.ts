import type { Bucket } from '../commit/database.js';
import type { BlockMeta } from './block/meta.js';
import type { TempoSettings } from './settings/settings.js';

/** What the engine hands to Tempo's code: the bucket that the process opened, with Tempo's own settings. */
export interface TempoBucket extends Bucket<BlockMeta> {
  settings: TempoSettings;
}
