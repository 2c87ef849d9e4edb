/** The source must lie at least sixteen bytes before the target, or anywhere after it. */
export function copyForward(target: usize, source: usize, length: u32): void {
  v128.store(target, v128.load(source));
  for (let done: u32 = 16; done < length; done += 32) {
    v128.store(target + done, v128.load(source + done));
    v128.store(target + done, v128.load(source + done, 16), 16);
  }
}

/** Each turn doubles the stretch that holds the pattern. */
export function copyOverlapping(target: usize, distance: u32, length: u32): void {
  const source = target - distance;
  for (const stop = target + length; target < stop; target += target - source) {
    if (target - source >= 16) return copyForward(target, source, u32(stop - target));
    v128.store(target, v128.load(source));
  }
}
