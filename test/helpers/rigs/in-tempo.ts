import type { ObjectStore } from '../../../src/storage/object-store.js';
import { tempo } from '../../../src/tempo/database.js';

/** For the engine's functions that need no settings. */
export const inTempo = (store: ObjectStore) => ({ store, database: tempo });
