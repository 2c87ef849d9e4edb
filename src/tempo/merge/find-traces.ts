import { BadBlockError } from '../../commit/errors.js';
import { formatTraceId, TRACE_ID_BYTES, traceIdAt } from '../block/trace-ids.js';
import { loadTraceIds, openBlock } from './input/open-block.js';
import type { Job } from './job.js';
import type { MergeControl, StoredBlock } from './types.js';

/** The end of an id is random even where its start is zeros or a time. Reading it spares most ids their hex. */
function endingAt(ids: Buffer, row: number): number {
  return ids.readInt32BE((row + 1) * TRACE_ID_BYTES - 4);
}

/**
 * Reads every trace id of the block, since an empty answer is taken as proof. The bloom filter, `index` and the page
 * bounds have no checksum, so none of them is asked, and neither is the order of the ids relied on.
 */
export async function findTraces(
  job: Job,
  stored: StoredBlock,
  traceIDs: string[],
  control: MergeControl,
): Promise<string[]> {
  const endings = new Set(traceIDs.map((id) => endingAt(Buffer.from(id, 'hex'), 0)));
  const block = await openBlock(job, stored, 0);
  const candidates = new Set<string>();
  let rowsRead = 0;
  for (const [done, rowGroup] of block.rowGroups.entries()) {
    const { buffer, byteOffset, length } = await loadTraceIds(job, block, rowGroup);
    const ids = Buffer.from(buffer, byteOffset, length);
    for (let row = 0; row < length / TRACE_ID_BYTES; row++, rowsRead++) {
      if (endings.has(endingAt(ids, row))) candidates.add(formatTraceId(traceIdAt(ids, row)));
    }
    block.data.releaseBefore(rowGroup.end);
    control.onProgress?.((done + 1) / block.rowGroups.length);
  }
  // The footer has no checksum either, and a damaged one could hide rows.
  const { blockID, totalObjects } = stored.meta;
  if (rowsRead < totalObjects) {
    throw new BadBlockError(blockID, `only ${rowsRead} trace ids can be read, but its meta says ${totalObjects}`);
  }
  return traceIDs.filter((id) => candidates.has(id));
}
