/** The value that the last `readVarint` found. */
export let varint: u64 = 0;

/** Returns the address after the number, or 0 if it runs past `end`. */
export function readVarint(at: usize, end: usize): usize {
  let value: u64 = 0;
  for (let shift: u64 = 0; shift < 70 && at < end; shift += 7) {
    const byte = load<u8>(at++);
    value |= u64(byte & 0x7f) << shift;
    if (byte < 0x80) {
      varint = value;
      return at;
    }
  }
  return 0;
}

export function writeVarint(at: usize, value: u64): usize {
  while (value >= 0x80) {
    store<u8>(at++, u8(value) | 0x80);
    value >>= 7;
  }
  store<u8>(at, u8(value));
  return at + 1;
}

/** Much faster than memory.copy for short ranges, but may write up to 32 bytes too many. */
export function copyLoosely(target: usize, source: usize, length: usize): void {
  let done: usize = 0;
  do {
    v128.store(target + done, v128.load(source + done));
    v128.store(target + done, v128.load(source + done, 16), 16);
    done += 32;
  } while (done < length);
}

/** For ranges that are often longer than 32 bytes. It may write up to 64 too many. */
export function copyVeryLoosely(target: usize, source: usize, length: usize): void {
  let done: usize = 0;
  do {
    copyLoosely(target + done, source + done, 0);
    copyLoosely(target + done + 32, source + done + 32, 0);
    done += 64;
  } while (done < length);
}

export function copyExactly(target: usize, source: usize, length: usize): void {
  if (length >= 16) {
    const last = length - 16;
    for (let done: usize = 0; done < last; done += 16) v128.store(target + done, v128.load(source + done));
    v128.store(target + last, v128.load(source + last));
  } else if (length >= 8) {
    store<u64>(target, load<u64>(source));
    store<u64>(target + length - 8, load<u64>(source + length - 8));
  } else if (length >= 4) {
    store<u32>(target, load<u32>(source));
    store<u32>(target + length - 4, load<u32>(source + length - 4));
  } else {
    for (let done: usize = 0; done < length; done++) store<u8>(target + done, load<u8>(source + done));
  }
}
