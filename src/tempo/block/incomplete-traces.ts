import type { PlainColumn } from '../../parquet/gather/gather.js';
import { SPAN } from './layout.js';

export const PARENT_NUMBER_COLUMN = `${SPAN}ParentID`;

/** Counts of traces that suggest spans were lost before they reached the bucket. One trace can be both. */
export interface IncompleteTraces {
  rootless: number;
  /** Some span cannot be reached from a root. */
  disconnected: number;
}

/** From the `ParentID` column of traces that all have spans. It holds -1 for a root, and 0 for a span without a number. */
export function countIncomplete({ levels, values }: PlainColumn): IncompleteTraces {
  const parents = new DataView(values.buffer, values.byteOffset, values.length);
  const counts = { rootless: 0, disconnected: 0 };
  for (let span = 0; span < levels.length;) {
    let [hasRoot, hasStray] = [false, false];
    do {
      const parent = parents.getInt32(span++ * 4, true);
      hasRoot ||= parent < 0;
      hasStray ||= parent === 0;
    } while (span < levels.length && levels[span] >> 4 !== 0);
    counts.rootless += Number(!hasRoot);
    counts.disconnected += Number(hasStray);
  }
  return counts;
}
