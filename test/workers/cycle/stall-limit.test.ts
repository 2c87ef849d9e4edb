import { describe, expect, it } from 'vitest';
import { type Observation, StallLimit } from '../../../src/workers/cycle/stall-limit.js';

/** The minute at which a run that sees this in each minute gives up, and why. */
function endOf(seenAt: (minute: number) => Observation) {
  const patience = new StallLimit(0);
  for (let minute = 0; minute < 600; minute++) {
    const reason = patience.note(seenAt(minute), minute * 60_000);
    if (reason) return `${minute}: ${reason}`;
  }
}

describe('the patience of `run --once`', () => {
  it.each<[string, (minute: number) => Observation, RegExp]>([
    ['Temporal stays away', () => ({ failure: 'refused' }), /^2: Temporal has not answered for 2m.* \(refused\)/],
    ['replacements keep failing', (n) => ({ cycle: `${n}`, progress: `${n}` }), /^3: .* started again 3 times/],
    ['the cycle stands still', (n) => ({ cycle: 'a', progress: `${Math.min(n, 5)}` }), /^20: .* no progress for 15m/],
    ['the cycle answers only now and then', (n) => ({ cycle: 'a', progress: n % 2 ? undefined : '' }), /^15: /],
  ])('ends when %s', (_, seenAt, expected) => expect(endOf(seenAt)).toMatch(expected));

  it('lasts through short outages and a replacement, as long as work goes on', () => {
    expect(endOf((n) => (n % 2 ? { failure: '' } : { cycle: `${n > 9}`, progress: `${n}` }))).toBeUndefined();
  });
});
