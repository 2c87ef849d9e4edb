// Nested-set numbers, by which Tempo answers structural queries. The rules are in kernels/span-tree.ts.

import type { Arena } from '../../parquet/arena.js';

export const STATUS_ERROR = 2;

/** The words of the kernel's `TreeNode`. */
const NODE = { id: 0, parentId: 1, kind: 2, left: 3, right: 4, parentLeft: 5, childCount: 6 };
const NODE_WORDS = 11;

/** Spans in stored order. Ids are numbers below `idCount`; a negative parent id marks a root. */
export interface TreeSpans {
  ids: Int32Array;
  parentIds: Int32Array;
  kinds: Int32Array;
  idCount: number;
}

/** Each array has an element for each span. Spans that no root reaches keep zeros. */
export interface TreeNumbers {
  lefts: Int32Array;
  rights: Int32Array;
  parentLefts: Int32Array;
  childCounts: Int32Array;
}

/** `traceStarts` has the first span of each trace, and then the count of spans. */
export function numberSpans(arena: Arena, spans: TreeSpans, traceStarts: ArrayLike<number>): TreeNumbers {
  const perSpan = (): Int32Array => new Int32Array(spans.ids.length);
  const numbers = { lefts: perSpan(), rights: perSpan(), parentLefts: perSpan(), childCounts: perSpan() };
  const start = arena.mark();
  const byId = arena.borrow(spans.idCount * 4);
  arena.wordsAt(byId, spans.idCount).fill(0);
  const eachTrace = arena.mark();
  for (let trace = 0; trace + 1 < traceStarts.length; trace++) {
    const [first, end] = [traceStarts[trace], traceStarts[trace + 1]];
    const nodes = arena.borrow((end - first) * NODE_WORDS * 4);
    writeNodes(arena.words, nodes / 4, spans, first, end);
    arena.kernels.numberTree(nodes, end - first, byId);
    readNodes(arena.words, nodes / 4, numbers, first, end);
    arena.release(eachTrace);
  }
  arena.release(start);
  return numbers;
}

function writeNodes(words: Int32Array, at: number, spans: TreeSpans, first: number, end: number): void {
  words.fill(0, at, at + (end - first) * NODE_WORDS);
  for (let span = first; span < end; span++, at += NODE_WORDS) {
    words[at + NODE.id] = spans.ids[span];
    words[at + NODE.parentId] = spans.parentIds[span];
    words[at + NODE.kind] = spans.kinds[span];
  }
}

function readNodes(words: Int32Array, at: number, numbers: TreeNumbers, first: number, end: number): void {
  for (let span = first; span < end; span++, at += NODE_WORDS) {
    numbers.lefts[span] = words[at + NODE.left];
    numbers.rights[span] = words[at + NODE.right];
    numbers.parentLefts[span] = words[at + NODE.parentLeft];
    numbers.childCounts[span] = words[at + NODE.childCount];
  }
}
