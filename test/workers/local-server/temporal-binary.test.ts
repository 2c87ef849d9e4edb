import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { UsageError } from '../../../src/support/errors.js';
import { findTemporalBinary } from '../../../src/workers/local-server/temporal-binary.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';

function script(path: string, body = '') {
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

describe('findTemporalBinary', () => {
  let bin: string;
  beforeEach(() => {
    bin = scratchFolder();
    const env = { PATH: bin, TAMP_CACHE_DIR: scratchFolder(), TAMP_OFFLINE: '1', TEMPORAL_CLI_PATH: '' };
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  });
  afterEach(() => vi.unstubAllEnvs());

  it('prefers TEMPORAL_CLI_PATH, then PATH, then the cache, and builds only once', async () => {
    script(join(bin, 'go'), 'echo "#!/bin/sh" > "$GOBIN/temporal" && /bin/chmod +x "$GOBIN/temporal"');
    const built = await findTemporalBinary();
    expect(built).toContain(process.env.TAMP_CACHE_DIR);
    script(join(bin, 'go'), 'exit 1');
    expect(await findTemporalBinary()).toBe(built);

    const onPath = script(join(bin, 'temporal'));
    expect(await findTemporalBinary()).toBe(onPath);
    vi.stubEnv('TEMPORAL_CLI_PATH', script(join(bin, 'named')));
    expect(await findTemporalBinary()).toBe(join(bin, 'named'));
  });

  it('refuses a TEMPORAL_CLI_PATH that names no program', async () => {
    vi.stubEnv('TEMPORAL_CLI_PATH', bin);
    await expect(findTemporalBinary()).rejects.toThrow(UsageError);
  });

  it('says what to do when there is no way to get one', async () => {
    await expect(findTemporalBinary()).rejects.toThrow(/Go is not on PATH[^]*TEMPORAL_ADDRESS/);
  });
});
