import { afterEach, expect, it, vi } from 'vitest';
import { findSystemProgram, obtain } from './tools.js';

afterEach(() => void vi.unstubAllEnvs());

it('refuses the quick suite another server, without looking for it', async () => {
  const find = vi.fn();
  await expect(obtain('Kafka', find)).rejects.toThrow(/may not use Kafka.*extended\.test\.ts/);
  expect(find).not.toHaveBeenCalled();
});

it('fails under CI for a tool that cannot be had', async () => {
  for (const [name, value] of Object.entries({ TAMP_TEST_SUITE: '', CI: 'true', PATH: '' })) vi.stubEnv(name, value);
  await expect(findSystemProgram('openssl')).rejects.toThrow('openssl cannot be had');
});
