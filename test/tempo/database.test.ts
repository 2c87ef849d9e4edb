import { blockFolder, blockKey } from '../../src/commit/meta.js';
import { listAll } from '../../src/storage/object-store.js';
import { createTempoCompactor } from '../../src/tempo/compactor.js';
import { tempo } from '../../src/tempo/database.js';
import { describeDatabase } from '../commit/database-contract.js';
import { blocksIn } from '../helpers/data/read-block.js';
import { FIXTURE_BUCKETS } from '../helpers/data/sample-buckets.js';
import { localMerger } from '../helpers/rigs/local-merger.js';

const writtenByTempo = blocksIn(`${FIXTURE_BUCKETS}/vparquet5-plain/input`);

describeDatabase({
  database: tempo,
  compactor: createTempoCompactor({ merger: localMerger(), mergeSlots: (work) => work() }),
  async writeBlock(store, address, which) {
    const { store: source, meta } = writtenByTempo[which];
    for (const { key, size } of await listAll(source, blockFolder(meta))) {
      const file = key.slice(blockFolder(meta).length);
      if (file !== 'meta.json') await store.put(blockKey(address, file), (await source.get(key, size))!.bytes);
    }
    return { ...meta, ...address };
  },
});
