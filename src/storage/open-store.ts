import type { StorageSettings } from '../config/settings.js';
import { FolderStore } from './folder/folder-store.js';
import type { ObjectStore } from './object-store.js';

/** A cloud's client costs time and memory to load, so only the one in use is. */
export async function openStore(settings: StorageSettings): Promise<ObjectStore> {
  switch (settings.backend) {
    case 'local':
      return new FolderStore(settings.path);
    case 's3':
      return new (await import('./s3/s3-store.js')).S3Store(settings);
    case 'gcs':
      return new (await import('./gcs/gcs-store.js')).GcsStore(settings);
    case 'azure':
      return new (await import('./azure/azure-store.js')).AzureStore(settings);
  }
}
