// What a running worker does for a partition's backlog, less Temporal.
import { loadSettings } from '../../dist/tempo/settings/load.js';
import { startBuildPool } from '../../dist/workers/threads/build-pool.js';
import { measureEachMessage } from './resident.js';

let settings;
let pool;

measureEachMessage(async ({ request }) => {
  settings = loadSettings(request);
  pool ??= startBuildPool({ current: () => settings });
  while (await pool.build({ partition: 0 }, 0, new AbortController().signal));
});
