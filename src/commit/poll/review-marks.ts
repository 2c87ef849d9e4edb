import { listFiles } from '../blocks/block-files.js';
import { quarantine } from '../blocks/quarantine.js';
import type { Bucket } from '../database.js';
import { isBlockFile, quarantineKey } from '../layout.js';
import { type BlockAddress, blockFolder } from '../meta.js';
import type { Problem } from './blocklist.js';
import type { TenantPoll } from './read-blocklist.js';
import { type Repair, runRepairs } from './repairs.js';

/** Quarantines the blocks whose meta a poll could not read, and removes the marks that have lost their purpose. */
export function reviewMarks(bucket: Bucket, poll: TenantPoll): Promise<Problem[]> {
  const { store } = bucket;
  const repair = (blockID: string, run: (block: BlockAddress) => Promise<Problem | void>): Repair => {
    const block = { tenantID: poll.tenant, blockID };
    return { key: quarantineKey(block), run: () => run(block) };
  };

  const unmarked = [...poll.unreadable].filter(([id]) => !poll.quarantined.has(id));
  const marks = [...poll.quarantined.values()];
  // A database may write a meta to a folder in several steps, so a poll can meet one that is sound a moment later.
  const mended = marks.filter(({ blockID, cause }) => cause === 'unreadable-meta' && isReadable(poll, blockID));
  const unseen = marks.filter(({ blockID }) => !poll.records.has(blockID) && !hasOwnFiles(poll, blockID));

  return runRepairs([
    ...unmarked.map(([id, reason]) =>
      repair(id, async (block) => {
        await quarantine(store, block, 'unreadable-meta', reason);
        return { kind: 'newly-quarantined', key: blockFolder(block), blockID: id, message: reason };
      }),
    ),
    ...mended.map(({ blockID }) => repair(blockID, (block) => store.delete([quarantineKey(block)]))),
    ...unseen.map(({ blockID }) =>
      repair(blockID, async (block) => {
        if (!(await listFiles(store, block)).some((file) => isBlockFile(bucket.database.layout, file)))
          await store.delete([quarantineKey(block)]);
      }),
    ),
  ]);
}

function isReadable(poll: TenantPoll, blockID: string): boolean {
  return poll.records.has(blockID) && !poll.unreadable.has(blockID);
}

function hasOwnFiles(poll: TenantPoll, blockID: string): boolean {
  const listed = poll.listing.blocks.get(blockID);
  return Boolean(listed?.isLinked || listed?.hasContent || listed?.meta || listed?.marker);
}
