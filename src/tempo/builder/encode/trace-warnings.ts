import type { PlainColumn } from '../../../parquet/gather/gather.js';
import { countIncomplete, type IncompleteTraces, PARENT_NUMBER_COLUMN } from '../../block/incomplete-traces.js';

export interface TraceWarnings extends IncompleteTraces {
  /** Trace starts before the range that the block may have, and ends after it. Searches by time can miss these. */
  outsideSlack: number;
}

function countTimes({ values }: PlainColumn, isOutside: (time: bigint) => boolean): number {
  const times = new DataView(values.buffer, values.byteOffset, values.length);
  let count = 0;
  for (let at = 0; at < values.length; at += 8) count += Number(isOutside(times.getBigUint64(at, true)));
  return count;
}

/** Watches a block's columns go by. `allowed` is in Unix milliseconds. */
export class WarningCounter {
  readonly counts: TraceWarnings = { rootless: 0, disconnected: 0, outsideSlack: 0 };

  constructor(private readonly allowed: { earliest: number; latest: number }) {}

  observe(name: string, column: PlainColumn): void {
    const { counts, allowed } = this;
    if (name === PARENT_NUMBER_COLUMN) {
      const { rootless, disconnected } = countIncomplete(column);
      counts.rootless += rootless;
      counts.disconnected += disconnected;
    } else if (name === 'StartTimeUnixNano') {
      counts.outsideSlack += countTimes(column, (time) => time < allowed.earliest * 1e6);
    } else if (name === 'EndTimeUnixNano') {
      counts.outsideSlack += countTimes(column, (time) => time > allowed.latest * 1e6);
    }
  }
}
