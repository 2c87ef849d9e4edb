// Lists the pieces of an output row group. src/tempo/merge/thread/row-pieces.ts describes the arguments.

function wordAt(words: usize, index: u32): u32 {
  return load<u32>(words + index * 4);
}

export function planRows(
  copyStarts: usize,
  copyRanges: usize,
  copyRows: usize,
  firstUnits: usize,
  firstRow: u32,
  endRow: u32,
  table: usize,
  sources: usize,
  count: u32,
): u32 {
  for (let row = firstRow; row < endRow; row++) {
    const source = wordAt(copyRanges, wordAt(copyStarts, row));
    const units = wordAt(firstUnits, source) + wordAt(copyRows, wordAt(copyStarts, row)) * 4;
    const first = load<u32>(units);
    const unitCount = load<u32>(units, 4) - first;
    const last = table + count * 12 - 12;
    if (count > 0 && wordAt(sources, count - 1) === source && load<u32>(last) + load<u32>(last, 4) === first) {
      store<u32>(last, load<u32>(last, 4) + unitCount, 4);
    } else {
      store<u32>(last, first, 12);
      store<u64>(last, unitCount, 16);
      store<u32>(sources + 4 * count++, source);
    }
  }
  return count;
}

/** Moves the piece at `root` down a heap that has the greatest first unit on top. */
function sink(table: usize, order: usize, root: u32, count: u32): void {
  const piece = wordAt(order, root);
  for (let child = root * 2 + 1; child < count; root = child, child = root * 2 + 1) {
    if (child + 1 < count && wordAt(table, wordAt(order, child + 1) * 3) > wordAt(table, wordAt(order, child) * 3))
      child++;
    if (wordAt(table, wordAt(order, child) * 3) <= wordAt(table, piece * 3)) break;
    store<u32>(order + root * 4, wordAt(order, child));
  }
  store<u32>(order + root * 4, piece);
}

function sortByFirstUnit(table: usize, order: usize, count: u32): void {
  let sorted: u32 = 1;
  while (sorted < count && wordAt(table, wordAt(order, sorted - 1) * 3) <= wordAt(table, wordAt(order, sorted) * 3))
    sorted++;
  if (sorted >= count) return;
  for (let root = count >> 1; root > 0; root--) sink(table, order, root - 1, count);
  for (let last = count - 1; last > 0; last--) {
    const greatest = wordAt(order, 0);
    store<u32>(order, wordAt(order, last));
    store<u32>(order + last * 4, greatest);
    sink(table, order, 0, last);
  }
}

export function orderPieces(
  table: usize,
  sources: usize,
  count: u32,
  sourceCount: u32,
  starts: usize,
  order: usize,
): void {
  memory.fill(starts, 0, (sourceCount + 1) * 4);
  for (let piece: u32 = 0; piece < count; piece++)
    store<u32>(starts + wordAt(sources, piece) * 4, wordAt(starts, wordAt(sources, piece)) + 1);
  for (let source: u32 = 1; source <= sourceCount; source++)
    store<u32>(starts + source * 4, wordAt(starts, source) + wordAt(starts, source - 1));
  for (let piece = count; piece > 0; piece--) {
    const start = starts + wordAt(sources, piece - 1) * 4;
    store<u32>(start, load<u32>(start) - 1);
    store<u32>(order + load<u32>(start) * 4, piece - 1);
  }
  for (let source: u32 = 0; source < sourceCount; source++)
    sortByFirstUnit(table, order + wordAt(starts, source) * 4, wordAt(starts, source + 1) - wordAt(starts, source));
}
