import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { openStore } from '../../src/storage/open-store.js';
import { MemoryStore } from '../helpers/rigs/memory-store.js';
import { describeContract } from './contract.js';

const scratch = await mkdtemp(join(tmpdir(), 'tamp-contract-'));
afterAll(() => rm(scratch, { recursive: true }));

describeContract({ name: 'memory', open: async () => new MemoryStore({ pageSize: 2 }) });
describeContract({
  name: 'a folder',
  open: async () => openStore({ backend: 'local', path: await mkdtemp(join(scratch, 'b')) }),
});
