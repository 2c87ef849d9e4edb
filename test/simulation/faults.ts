import type { StoreCall } from '../helpers/rigs/memory-store.js';
import { HOUR, isWrite, MINUTE } from '../helpers/rigs/test-bucket.js';
import type { Seeded } from '../helpers/seeded.js';

export type Fault =
  /** The process dies, with its memory and all that it was doing. */
  | { kind: 'crash'; lands: boolean }
  /** The caller gets an error. The request may take effect all the same, even much later. */
  | { kind: 'error'; landsAfterMs?: number }
  /** The client loses the reply and sends the request again. */
  | { kind: 'repeat' }
  /** The request is held up. Temporal may give the work to another attempt meanwhile, which makes this a zombie. */
  | { kind: 'stall'; ms: number; timesOut: boolean };

export type FaultSource = (call: StoreCall) => Fault | undefined;

/** Around each limit of the protocol: the heartbeat, an abandoned intent, the grace periods, and the life of an abort. */
const DELAYS = [200, 2000, 30_000, 3 * MINUTE, 8 * MINUTE, 20 * MINUTE, 2 * HOUR, 26 * HOUR, 60 * HOUR];

export const NO_FAULTS: FaultSource = () => undefined;

/** Each seed has its own mix, since a rare sequence needs some faults to be common and others absent. */
export function randomFaults(random: Seeded): FaultSource {
  const rate = () => random.pick([0, 0.01, 0.04]);
  const [crashes, errors, repeats, stalls] = [rate(), rate(), rate(), 2 * rate()];
  return (call) => {
    const weight = isWrite(call) ? 1 : 0.15;
    if (random.chance(crashes * weight)) return { kind: 'crash', lands: random.chance(0.5) };
    if (random.chance(repeats * weight)) return { kind: 'repeat' };
    if (random.chance(stalls * weight)) return { kind: 'stall', ms: random.pick(DELAYS), timesOut: random.chance(0.8) };
    if (!random.chance(errors * weight)) return undefined;
    // An index write has a deadline in place of a fence, so the promises do not cover one that lands after it.
    return {
      kind: 'error',
      landsAfterMs: random.pick([undefined, 0, call.operation === 'put' ? 0 : random.pick(DELAYS)]),
    };
  };
}

/** Strikes the first request that matches, and no other. */
export function oneFault(matches: (call: StoreCall) => boolean, fault: Fault) {
  const source = (call: StoreCall) => {
    if (source.hasStruck || !matches(call)) return undefined;
    source.hasStruck = true;
    return fault;
  };
  source.hasStruck = false;
  return source;
}
