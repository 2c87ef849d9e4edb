import { tenantPolicy } from '../../config/settings.js';
import type { TempoSettings } from '../settings/settings.js';
import type { MergeOptions } from './types.js';

export function mergeOptionsFor(settings: TempoSettings, tenant: string): MergeOptions {
  return {
    ...settings.block,
    compression: settings.merge.compression,
    memoryBytes: settings.merge.memoryBytes,
    maxBytesPerTrace: tenantPolicy(settings, tenant).maxBytesPerTrace.value,
  };
}
