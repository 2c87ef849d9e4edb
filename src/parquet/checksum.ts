import { createRequire } from 'node:module';
import type * as Crc from '@node-rs/crc32';

/** Three times as fast as the one in Node 20. An `import` would first scan the whole loader for its exports. */
export const { crc32 } = createRequire(import.meta.url)('@node-rs/crc32') as typeof Crc;
