// MurmurHash3 x64 128 and FNV-1, as their definitions give them.

const C1: u64 = 0x87c37b91114253d5;
const C2: u64 = 0x4cf5ad432745937f;

let firstHalf: u64 = 0;
let secondHalf: u64 = 0;

function finalMix(word: u64): u64 {
  word ^= word >> 33;
  word *= 0xff51afd7ed558ccd;
  word ^= word >> 33;
  word *= 0xc4ceb9fe1a85ec53;
  return word ^ (word >> 33);
}

/** Of an id and, unless it is zero, one more byte. */
function murmur(id: usize, tail: u64): void {
  let first = rotl(load<u64>(id) * C1, 31) * C2;
  first = rotl(first, 27) * 5 + 0x52dce729;
  let second = rotl(load<u64>(id, 8) * C2, 33) * C1;
  second = (rotl(second, 31) + first) * 5 + 0x38495ab5;
  const length: u64 = tail ? 17 : 16;
  first ^= (rotl(tail * C1, 31) * C2) ^ length;
  second ^= length;
  first += second;
  second += first;
  first = finalMix(first);
  second = finalMix(second);
  firstHalf = first + second;
  secondHalf = second + firstHalf;
}

export function bloomBits(ids: usize, count: u32, shards: u32, bits: u32, probes: u32, target: usize): void {
  for (const end = ids + count * 16; ids < end; ids += 16, target += 4 + probes * 4) {
    let fnv: u32 = 2166136261;
    for (let at = ids; at < ids + 16; at++) fnv = (fnv * 16777619) ^ load<u8>(at);
    store<u32>(target, fnv % shards);
    murmur(ids, 0);
    const a = firstHalf;
    const b = secondHalf;
    murmur(ids, 1);
    for (let probe: u32 = 0; probe < probes; probe++) {
      const step = probe % 4 === 0 || probe % 4 === 3 ? firstHalf : secondHalf;
      // The filter's 64-bit words are big-endian.
      store<u32>(target + probe * 4, u32(((probe % 2 ? b : a) + step * probe) % bits) ^ 56, 4);
    }
  }
}
