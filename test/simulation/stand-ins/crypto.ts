import { createRequire } from 'node:module';
import { host } from './host.js';

export const { createHash } = createRequire(import.meta.url)('node:crypto');
export const randomUUID = () => host.uuid();
