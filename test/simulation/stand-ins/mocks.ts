// For the stories that run inside Vitest. It is imported before any of Tamp's code.
import { vi } from 'vitest';

vi.mock('../../../src/support/zstd.js', () => import('./compression.js'));
vi.mock('../../../src/parquet/zstd-frames.js', () => import('./compression.js'));
vi.mock('node:zlib', () => import('./compression.js'));
vi.mock('node:crypto', () => import('./crypto.js'));
vi.mock('@temporalio/activity', () => import('./activity.js'));
vi.mock('@temporalio/workflow', () => import('./workflow.js'));
