import { openStore } from '../../src/storage/open-store.js';
import { settingsOf, startEmulators } from '../helpers/servers/emulators.js';
import { describeContract } from './contract.js';

const emulators = await startEmulators();

for (const prefix of ['', 'a/b/']) {
  for (const [kind, emulator] of Object.entries(emulators)) {
    describeContract({
      name: `${kind} with prefix "${prefix}"`,
      open: emulator && (async () => openStore(settingsOf(emulator.flags(await emulator.newBucket(), { prefix })))),
      expiresUploads: kind !== 's3',
    });
  }
}
