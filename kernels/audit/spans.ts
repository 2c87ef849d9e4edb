import { scramble } from './digest';

/** The level of a span that follows another in its scope. */
const SPAN: u32 = 0x33;

export function listSpans(
  levels: usize,
  slots: u32,
  ids: usize,
  kinds: usize,
  resourceSums: usize,
  scopeSums: usize,
  spanSums: usize,
  firstSpans: usize,
  identities: usize,
  digests: usize,
): u32 {
  let spans: u32 = 0;
  let resource: u64 = 0;
  let scope: u64 = 0;
  for (let slot: u32 = 0; slot < slots; slot++) {
    const level = u32(load<u8>(levels + slot));
    if (level < 0x10) {
      store<u32>(firstSpans, spans);
      firstSpans += 4;
    }
    if (level < 0x20) {
      resource = scramble(load<u32>(resourceSums));
      resourceSums += 4;
    }
    if (level < 0x30) {
      scope = scramble(resource + load<u32>(scopeSums));
      scopeSums += 4;
    }
    if ((level & 15) !== (SPAN & 15)) continue;
    store<u64>(identities + spans * 8, load<u64>(ids + slot * 8) ^ scramble(load<u64>(kinds + slot * 8)));
    store<u32>(digests + spans * 4, u32(scramble(scope + load<u32>(spanSums + slot * 4))));
    spans++;
  }
  store<u32>(firstSpans, spans);
  return spans;
}

export function markDistinct(identities: usize, first: u32, end: u32, table: usize, mask: u32, marks: usize): u32 {
  let distinct: u32 = 0;
  for (let span = first; span < end; span++) {
    const identity = load<u64>(identities + span * 8);
    let place = u32(scramble(identity)) & mask;
    let holder = load<u32>(table + place * 4);
    while (holder && load<u64>(identities + holder * 8 - 8) !== identity) {
      place = (place + 1) & mask;
      holder = load<u32>(table + place * 4);
    }
    if (!holder) store<u32>(table + place * 4, (holder = span + 1));
    const isDistinct = u32(holder > first && holder <= end);
    store<u8>(marks + span, isDistinct);
    distinct += isDistinct;
  }
  return distinct;
}

export function sumMarked(digests: usize, marks: usize, count: u32): u32 {
  let sum: u32 = 0;
  for (let span: u32 = 0; span < count; span++)
    if (!marks || load<u8>(marks + span)) sum += load<u32>(digests + span * 4);
  return sum;
}
