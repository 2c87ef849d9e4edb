// Builds the servers that are missing, before test files that run side by side would each start the same build.
import { findHelm, findPromtool } from '../test/helpers/deploy-tools.js';
import { findAzurite, findFakeGcsServer } from '../test/helpers/emulator-tools.js';
import { findKafka } from '../test/helpers/kafka-server.js';
import { findTemporal, findTimeSkippingServer, findVersitygw } from '../test/helpers/tools.js';

await findTemporal();
await findVersitygw();
await findFakeGcsServer();
await findAzurite();
await findTimeSkippingServer();
await findKafka();
await findHelm();
await findPromtool();
