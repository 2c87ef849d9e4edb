// A receipt stands for a set of trace pieces: their bytes, their trace ids and the order in which they came. One is made
// as the records are read, and one of what the builder has kept of them.

import { scramble } from '../audit/digest';
import { allocate } from './heap';
import { reportDamage } from './host';
import { begin, content, finish, hash, size, Slice, sliceField, sliceOf, step, tag } from './protobuf';

export const ID_BYTES: u32 = 16;

export let receipt: u64 = 0;
export let pieces: u32 = 0;
export let spans: u32 = 0;
export let smallestPiece: u32 = 0;

export function beginReceipt(): void {
  receipt = 0;
  pieces = spans = 0;
  smallestPiece = u32.MAX_VALUE;
}

function countBelow(message: Slice, depth: i32): u32 {
  let count: u32 = 0;
  for (let at = begin(message); at < finish(message);) {
    at = step(at, finish(message));
    // A request has its resources in field 1. They have their scopes, and those their spans, in field 2.
    if (tag === sliceField(depth ? 2 : 1)) count += depth === 2 ? 1 : countBelow(content, depth + 1);
  }
  return count;
}

/** Returns how many spans the piece has. One that has none is no piece. */
export function addToReceipt(traceId: Slice, piece: Slice, arrival: u32): u32 {
  const count = countBelow(piece, 0);
  if (!count) return 0;
  receipt += scramble(scramble(scramble(hash(traceId)) + arrival) + hash(piece));
  pieces++;
  spans += count;
  smallestPiece = min(smallestPiece, size(piece));
  return count;
}

/** Returns the end of the next field with this tag, which is then the one passed last. Zero if there is none. */
function seek(at: usize, end: usize, wanted: u32): usize {
  while (at < end) {
    at = step(at, end);
    if (tag === wanted) return at;
  }
  return 0;
}

/** The last 16 bytes of an id, after as many zeros as it lacks. */
function fitted(id: Slice, target: usize): Slice {
  if (size(id) >= ID_BYTES) return sliceOf(finish(id) - ID_BYTES, ID_BYTES);
  memory.fill(target, 0, ID_BYTES);
  memory.copy(target + ID_BYTES - size(id), begin(id), size(id));
  return sliceOf(target, ID_BYTES);
}

/** A record has pieces in field 2, and as many trace ids in field 3. `earlier` is how many pieces its tenant has had. */
export function addRecord(record: Slice, earlier: u32): void {
  const padded = allocate(ID_BYTES);
  for (let pieceAt = begin(record), idAt = pieceAt; ;) {
    pieceAt = seek(pieceAt, finish(record), sliceField(2));
    const piece = content;
    idAt = seek(idAt, finish(record), sliceField(3));
    if (!pieceAt !== !idAt) reportDamage();
    if (!pieceAt) return;
    addToReceipt(fitted(content, padded), piece, earlier + pieces);
  }
}
