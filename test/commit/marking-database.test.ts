import { describeDatabase } from './database-contract.js';
import { markingCompactor, markingDatabase, writeMarkedBlock } from './marking-database.js';

describeDatabase({
  database: markingDatabase,
  compactor: markingCompactor,
  writeBlock: (store, address, which) => writeMarkedBlock(store, address, ['the first block', 'another'][which]),
});
