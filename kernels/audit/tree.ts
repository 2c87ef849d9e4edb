// Works out a trace's nested-set numbers from the sizes of its subtrees. The merge gets them by a depth-first walk.

import { scramble, term } from './digest';

const SERVER: u32 = 2;
const CLIENT: u32 = 3;
const NONE = u32.MAX_VALUE;
const ROOT = u32.MAX_VALUE - 1;
const AMBIGUOUS = u32.MAX_VALUE - 2;

/** src/tempo/merge/audit/derived.ts sets it up. Each array has an element for each span of the trace. */
@unmanaged
class Tree {
  /** For ParentID, NestedSetLeft, NestedSetRight and, if it is not zero, ChildCount. */
  parentKey: u64;
  leftKey: u64;
  rightKey: u64;
  childrenKey: u64;
  ids: usize;
  parentIds: usize;
  kinds: usize;
  /** With and without the terms of those four columns. */
  sums: usize;
  ownSums: usize;
  /** Working space. The table starts as zeros, and later serves for two more arrays. */
  table: usize;
  mask: u32;
  parents: usize;
  children: usize;
  order: usize;
}

function get(words: usize, index: u32): u32 {
  return load<u32>(words + index * 4);
}

function put(words: usize, index: u32, value: u32): void {
  store<u32>(words + index * 4, value);
}

/** False if three spans have one id. */
function indexIds(tree: Tree, count: u32): bool {
  for (let span: u32 = 0; span < count; span++) {
    const id = load<u64>(tree.ids + span * 8);
    let place = u32(scramble(id)) & tree.mask;
    for (let alike = 0; get(tree.table, place); place = (place + 1) & tree.mask) {
      if (load<u64>(tree.ids + get(tree.table, place) * 8 - 8) === id && ++alike === 2) return false;
    }
    put(tree.table, place, span + 1);
  }
  return true;
}

function findParent(tree: Tree, span: u32): u32 {
  const id = load<u64>(tree.parentIds + span * 8);
  if (id === 0) return ROOT;
  const wantedKind = get(tree.kinds, span * 2) === SERVER ? CLIENT : SERVER;
  let parent = NONE;
  for (let place = u32(scramble(id)) & tree.mask; get(tree.table, place); place = (place + 1) & tree.mask) {
    const candidate = get(tree.table, place) - 1;
    if (load<u64>(tree.ids + candidate * 8) !== id) continue;
    if (get(tree.kinds, candidate * 2) === wantedKind) return candidate;
    parent = parent === NONE ? candidate : AMBIGUOUS;
  }
  return parent === AMBIGUOUS ? NONE : parent;
}

/** Fills `parents` and `children`. False if the trace gets no numbers. */
function link(tree: Tree, count: u32): bool {
  if (!indexIds(tree, count)) return false;
  let hasRoot = false;
  memory.fill(tree.children, 0, count * 4);
  for (let span: u32 = 0; span < count; span++) {
    const parent = findParent(tree, span);
    put(tree.parents, span, parent);
    if (parent === ROOT) hasRoot = true;
    else if (parent !== NONE) put(tree.children, parent, get(tree.children, parent) + 1);
  }
  return hasRoot;
}

/** Lists the spans in `order`, each after all its children, and returns how many. Members of cycles are left out. */
function measureSubtrees(tree: Tree, count: u32, sizes: usize, waiting: usize): u32 {
  let listed: u32 = 0;
  for (let span: u32 = 0; span < count; span++) {
    put(sizes, span, 1);
    put(waiting, span, get(tree.children, span));
    if (get(waiting, span) === 0) put(tree.order, listed++, span);
  }
  for (let done: u32 = 0; done < listed; done++) {
    const span = get(tree.order, done);
    const parent = get(tree.parents, span);
    if (parent >= count) continue;
    put(sizes, parent, get(sizes, parent) + get(sizes, span));
    put(waiting, parent, get(waiting, parent) - 1);
    if (get(waiting, parent) === 0) put(tree.order, listed++, parent);
  }
  return listed;
}

function termsOf(tree: Tree, parentLeft: u32, left: u32, right: u32, children: u32): u32 {
  const numbers = term(tree.parentKey, parentLeft) + term(tree.leftKey, left) + term(tree.rightKey, right);
  return numbers + term(tree.childrenKey, children);
}

function storedTermsOf(tree: Tree, span: u32): u32 {
  return get(tree.sums, span) - get(tree.ownSums, span);
}

/** Leaves each span's left number in `lefts`, or zero if no root reaches it. */
function numberLefts(tree: Tree, count: u32, sizes: usize, lefts: usize): void {
  const listed = measureSubtrees(tree, count, sizes, lefts);
  // First each span gets its distance from its parent's left number. Meanwhile `children` holds the room taken.
  const taken = tree.children;
  let takenByRoots: u32 = 0;
  memory.fill(taken, 0, count * 4);
  for (let span: u32 = 0; span < count; span++) {
    const parent = get(tree.parents, span);
    const isInCycle = get(lefts, span) > 0;
    if (parent === NONE || isInCycle) {
      put(lefts, span, 0);
    } else if (parent === ROOT) {
      put(lefts, span, takenByRoots + 1);
      takenByRoots += 2 * get(sizes, span);
    } else {
      put(lefts, span, get(taken, parent) + 1);
      put(taken, parent, get(taken, parent) + 2 * get(sizes, span));
    }
  }
  memory.fill(tree.children, 0, count * 4);
  for (let span: u32 = 0; span < count; span++) {
    const parent = get(tree.parents, span);
    if (parent < count) put(tree.children, parent, get(tree.children, parent) + 1);
  }
  for (let left = listed; left > 0; left--) {
    const span = get(tree.order, left - 1);
    const parent = get(tree.parents, span);
    if (parent < count) put(lefts, span, get(lefts, parent) ? get(lefts, parent) + get(lefts, span) : 0);
  }
}

export function isNumberedRight(address: usize, count: u32, mayBeStale: bool): bool {
  const tree = changetype<Tree>(address);
  const isNumbered = link(tree, count);
  const sizes = tree.table;
  const lefts = tree.table + count * 4;
  if (isNumbered) numberLefts(tree, count, sizes, lefts);
  for (let span: u32 = 0; span < count; span++) {
    const left = isNumbered ? get(lefts, span) : 0;
    const children = isNumbered ? get(tree.children, span) : 0;
    if (left === 0) {
      if (!mayBeStale && storedTermsOf(tree, span) !== termsOf(tree, 0, 0, 0, children)) return false;
      continue;
    }
    const parent = get(tree.parents, span);
    const parentLeft = parent === ROOT ? u32.MAX_VALUE : get(lefts, parent);
    if (storedTermsOf(tree, span) !== termsOf(tree, parentLeft, left, left + 2 * get(sizes, span) - 1, children))
      return false;
  }
  return true;
}
