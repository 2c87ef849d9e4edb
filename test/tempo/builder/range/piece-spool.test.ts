import { expect, test } from 'vitest';
import { PieceSpool } from '../../../../src/tempo/builder/range/piece-spool.js';
import { scratchFolder } from '../../../helpers/data/sample-buckets.js';
import { Seeded } from '../../../helpers/seeded.js';

test('pieces of any size come back, from memory and from scratch', () => {
  const random = new Seeded(1);
  const spool = new PieceSpool(scratchFolder(), 100_000);
  const pieces = Array.from({ length: 60 }, () => random.bytes(random.pick([1, 700, 30_000, 2 ** 18, 300_000])));
  const placed = pieces.map((piece) => ({ piece, position: spool.append(piece) }));
  for (const { piece, position } of placed.reverse()) {
    const target = Buffer.alloc(piece.length);
    spool.read(position, target);
    expect(target.equals(piece)).toBe(true);
  }
  spool.close();
});
