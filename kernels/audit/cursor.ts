/** Where the last `takeVarint` ended. */
export let afterVarint: usize = 0;

/** Callers must compare `afterVarint` with the end of their input. It reads ten bytes at most. */
export function takeVarint(at: usize): u64 {
  let byte = u64(load<u8>(at++));
  let number = byte & 127;
  for (let shift: u64 = 7; byte > 127 && shift < 64; shift += 7) {
    byte = load<u8>(at++);
    number |= (byte & 127) << shift;
  }
  afterVarint = at;
  return number;
}

export function takeSigned(at: usize): u64 {
  const number = takeVarint(at);
  return select<u64>(~(number >> 1), number >> 1, bool(number & 1));
}

/** Value number `index` of a page. With a dictionary, `values` holds its entries. */
export function valueAt(values: usize, indexes: usize, index: u32): u64 {
  return load<u64>(values + (indexes ? load<u32>(indexes + index * 4) : index) * 8);
}
