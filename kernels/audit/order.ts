/** An input's trace ids, and how far they have been taken. src/tempo/merge/audit/foretell.ts sets it up. */
@unmanaged
class Head {
  next: usize;
  end: usize;
}

/** Negative, zero or positive. */
function compareIds(first: usize, second: usize): i32 {
  const at = ctz(i8x16.bitmask(i8x16.ne(v128.load(first), v128.load(second))));
  return at >= 16 ? 0 : i32(load<u8>(first + at)) - i32(load<u8>(second + at));
}

export function orderCopies(heads: usize, count: u32, target: usize): void {
  for (let last: usize = 0; ; target += 4) {
    let smallest: usize = 0;
    let input: u32 = 0;
    for (let candidate: u32 = 0; candidate < count; candidate++) {
      const head = changetype<Head>(heads + candidate * 8);
      if (head.next === head.end || (smallest && compareIds(head.next, smallest) >= 0)) continue;
      smallest = head.next;
      input = candidate;
    }
    if (!smallest) return;
    store<u32>(target, input * 2 + u32(last && compareIds(last, smallest) === 0));
    changetype<Head>(heads + input * 8).next += 16;
    last = smallest;
  }
}
