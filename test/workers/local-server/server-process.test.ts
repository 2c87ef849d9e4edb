import { expect, it, vi } from 'vitest';
import { retryForTakenPort } from '../../../src/workers/local-server/server-process.js';

it('starts a server again after a failure, and gives up with the last one', async () => {
  const start = vi.fn().mockRejectedValueOnce(new Error('taken')).mockResolvedValueOnce('started');
  expect(await retryForTakenPort(2, start)).toBe('started');
  expect(start.mock.calls).toEqual([[false], [true]]);

  start.mockRejectedValueOnce(new Error('taken')).mockRejectedValueOnce(new Error('broken'));
  await expect(retryForTakenPort(2, start)).rejects.toThrow('broken');
});
