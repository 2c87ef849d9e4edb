import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const POOL = new URL('../../../dist/workers/threads/merge-pool.js', import.meta.url);

test('a pool that is closed while its threads are loading does not abort the process', async () => {
  const script = `(async () => {
    const { startMerger } = await import('${POOL.href}');
    for (let ms = 0; ms < 300; ms += 6) {
      const merger = startMerger({ threads: 2, scratchDir: '.' });
      await new Promise((wake) => setTimeout(wake, ms));
      await merger.close();
    }
    console.log('closed');
  })()`;
  expect((await promisify(execFile)(process.execPath, ['-e', script])).stdout).toBe('closed\n');
});
