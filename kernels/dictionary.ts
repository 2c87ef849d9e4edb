import { Reference, referenceAt } from './byte-arrays';
import { copyLoosely } from './bytes';
import { pieceAt } from './pieces';

const NO_ROOM = u32.MAX_VALUE;
const UNSEEN = u32.MAX_VALUE;
const MIXER: u64 = 0x9e3779b97f4a7c15;

/** A set of byte strings, numbered in order of arrival. src/parquet/gather/dictionary.ts sets it up. */
@unmanaged
class Dictionary {
  /** Open addressing. A slot is 0, or an entry's number plus one with spare hash bits above `slotMask`. */
  slots: usize;
  slotMask: u32;
  references: usize;
  size: u32;
  /** The entries are kept in PLAIN encoding, which makes them the dictionary page. */
  pageEnd: usize;
  pageLimit: usize;
}

function lastBytes(at: usize, length: u32): u64 {
  return load<u64>(at) & ((u64(1) << (length * 8)) - 1);
}

export function hashOf(at: usize, length: u32): u32 {
  let hash = u64(length);
  for (; length >= 8; length -= 8, at += 8) {
    hash = (hash ^ load<u64>(at)) * MIXER;
    hash ^= hash >> 32;
  }
  hash = (hash ^ lastBytes(at, length)) * MIXER;
  return u32(((hash ^ (hash >> 32)) * MIXER) >> 32);
}

export function sameBytes(first: Reference, second: Reference): bool {
  if (first.length !== second.length) return false;
  let done: u32 = 0;
  for (; done + 8 <= first.length; done += 8) {
    if (load<u64>(first.address + done) !== load<u64>(second.address + done)) return false;
  }
  const left = first.length - done;
  return lastBytes(first.address + done, left) === lastBytes(second.address + done, left);
}

function intern(dictionary: Dictionary, value: Reference): u32 {
  const mask = dictionary.slotMask;
  const hash = hashOf(value.address, value.length);
  let slot = hash & mask;
  for (let held: u32; (held = load<u32>(dictionary.slots + slot * 4)); slot = (slot + 1) & mask) {
    const number = (held & mask) - 1;
    if (((held ^ hash) & ~mask) === 0 && sameBytes(referenceAt(dictionary.references, number), value)) return number;
  }

  if (u64(dictionary.pageEnd) + 4 + value.length > u64(dictionary.pageLimit)) return NO_ROOM;
  const entry = referenceAt(dictionary.references, dictionary.size++);
  entry.address = dictionary.pageEnd + 4;
  entry.length = value.length;
  store<u32>(dictionary.pageEnd, value.length);
  copyLoosely(entry.address, value.address, value.length);
  dictionary.pageEnd = entry.address + value.length;
  store<u32>(dictionary.slots + slot * 4, (hash & ~mask) | dictionary.size);
  return dictionary.size - 1;
}

export function internAll(dictionary: usize, references: usize, count: u32, target: usize): bool {
  for (let index: u32 = 0; index < count; index++) {
    const number = intern(changetype<Dictionary>(dictionary), referenceAt(references, index));
    if (number === NO_ROOM) return false;
    store<u32>(target + index * 4, number);
  }
  return true;
}

export function scatterInterned(
  pieces: usize,
  order: usize,
  pieceCount: u32,
  indexes: usize,
  references: usize,
  renumbering: usize,
  dictionary: usize,
  target: usize,
): bool {
  for (let position: u32 = 0; position < pieceCount; position++) {
    const piece = pieceAt(pieces, order, position);
    const end = piece.firstValue + piece.valueCount;
    let output = target + piece.firstOutputValue * 4;
    for (let value = piece.firstValue; value < end; value++, output += 4) {
      const index = indexes ? load<u32>(indexes + value * 4) : value;
      let number = load<u32>(renumbering + index * 4);
      if (number === UNSEEN) {
        number = intern(changetype<Dictionary>(dictionary), referenceAt(references, index));
        if (number === NO_ROOM) return false;
        store<u32>(renumbering + index * 4, number);
      }
      store<u32>(output, number);
    }
  }
  return true;
}

export function lookUp(indexes: usize, count: u32, entries: usize, width: u32, target: usize): void {
  for (let done: u32 = 0; done < count; done++) {
    store<u64>(target + done * width, load<u64>(entries + load<u32>(indexes + done * 4) * width));
  }
}
