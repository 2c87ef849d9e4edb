import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { splitTempoFlags } from '../../../src/cli/options/settings-options.js';
import { loadSettings } from '../../../src/tempo/settings/load.js';
import { scratchFolder } from '../../helpers/data/sample-buckets.js';
import { TEMPO_BIN } from '../../helpers/servers/tempo.js';

/** These say what to read, or make Tempo do something other than serve. */
const NO_SETTINGS = /^(config\.(file|expand-env|verify)|health|version)$/;

/** The value suits some flags only. A complaint about it still shows that the flag is known. */
function complaintsAbout(name: string, takesValue: boolean, bucket: string) {
  const { args, tempoFlags } = splitTempoFlags([`-${name}`, ...(takesValue ? ['3'] : []), 'config']);
  if (args.join() !== 'config') return `unknown: -${name} leaves ${args}`;
  try {
    return loadSettings({ bucket, flags: tempoFlags.flags }, {}).warnings.join();
  } catch (error) {
    return String(error);
  }
}

test.skipIf(!TEMPO_BIN)("every flag in stock Tempo's help is read or knowingly passed over", () => {
  const { stdout, stderr } = spawnSync(TEMPO_BIN!, ['-h'], { encoding: 'utf8' });
  const flags = [...(stdout + stderr).matchAll(/^ {2}-(\S+)( \w+)?/gm)].filter(([, name]) => !NO_SETTINGS.test(name));
  expect(flags.length).toBeGreaterThan(100);
  const bucket = scratchFolder();
  const complaints = flags.map(([, name, type]) => complaintsAbout(name, type !== undefined, bucket));
  expect(complaints.filter((text) => /unknown|flag -\S+ is not known/.test(text))).toEqual([]);
  expect(complaintsAbout('backend-worker.no-such-flag', true, bucket)).toContain('unknown');
});
