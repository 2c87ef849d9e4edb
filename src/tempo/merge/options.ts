import { type Settings, tenantPolicy } from '../../config/settings.js';
import type { MergeOptions } from './types.js';

export function mergeOptionsFor(settings: Settings, tenant: string): MergeOptions {
  return {
    ...settings.block,
    compression: settings.merge.compression,
    memoryBytes: settings.merge.memoryBytes,
    maxBytesPerTrace: tenantPolicy(settings, tenant).maxBytesPerTrace.value,
  };
}
