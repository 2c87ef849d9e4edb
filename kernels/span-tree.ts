// Nested-set numbers, by which Tempo answers structural queries. The merge's kernels and the shredder both compile
// this file. The verifiers must not: they work the numbers out in another way, so that they see a mistake made here.

const SERVER = 2;
const CLIENT = 3;

/** One span. src/tempo/block/span-tree.ts knows the order of these fields. */
@unmanaged
export class TreeNode {
  // The caller sets these three, and leaves zeros in the rest. A negative parent id marks a root.
  id: i32 = 0;
  parentId: i32 = 0;
  kind: i32 = 0;

  left: i32 = 0;
  right: i32 = 0;
  parentLeft: i32 = 0;
  childCount: i32 = 0;

  sameId: TreeNode | null = null;
  parent: TreeNode | null = null;
  firstChild: TreeNode | null = null;
  nextSibling: TreeNode | null = null;
}

export function nodeAt(nodes: usize, position: i32): TreeNode {
  return changetype<TreeNode>(nodes + position * offsetof<TreeNode>());
}

/** False if three spans share an id, in which case Tempo numbers nothing. */
function indexIds(nodes: usize, count: i32, byId: usize): bool {
  for (let position = 0; position < count; position++) {
    const node = nodeAt(nodes, position);
    const first = load<TreeNode | null>(byId + node.id * 4);
    if (!first) store<TreeNode>(byId + node.id * 4, node);
    else if (first.sameId) return false;
    else first.sameId = node;
  }
  return true;
}

function hasRoot(nodes: usize, count: i32): bool {
  for (let position = 0; position < count; position++) if (nodeAt(nodes, position).parentId < 0) return true;
  return false;
}

/** In Zipkin a client span and a server span share an id, and the child's kind chooses between them. */
function parentOf(node: TreeNode, byId: usize): TreeNode | null {
  if (node.parentId < 0) return null;
  const first = load<TreeNode | null>(byId + node.parentId * 4);
  if (!first) return null;
  const second = first.sameId;
  const wanted = node.kind === SERVER ? CLIENT : SERVER;
  if (!second || first.kind === wanted) return first;
  return second.kind === wanted ? second : null;
}

function link(nodes: usize, count: i32, byId: usize): void {
  // Backwards, so that each list of children ends up in stored order.
  for (let position = count - 1; position >= 0; position--) {
    const node = nodeAt(nodes, position);
    const parent = parentOf(node, byId);
    if (!parent) continue;
    node.parent = parent;
    node.nextSibling = parent.firstChild;
    parent.firstChild = node;
    parent.childCount++;
  }
}

/** Depth first and without recursion, as a chain of spans can be very long. Returns the next free number. */
function walk(root: TreeNode, next: i32): i32 {
  root.left = next++;
  root.parentLeft = -1;
  for (let node: TreeNode | null = root; node;) {
    const child = node.firstChild;
    if (child) {
      node.firstChild = child.nextSibling;
      child.left = next++;
      child.parentLeft = node.left;
    } else {
      node.right = next++;
    }
    node = child ? child : node.parent;
  }
  return next;
}

/**
 * Numbers the spans of one trace, given in stored order. Those that no root reaches keep zeros.
 * `byId` has a zero word for each id and parent id, and is left so.
 */
export function numberTree(nodes: usize, count: i32, byId: usize): void {
  if (indexIds(nodes, count, byId) && hasRoot(nodes, count)) {
    link(nodes, count, byId);
    for (let position = 0, next = 1; position < count; position++) {
      const node = nodeAt(nodes, position);
      if (node.parentId < 0) next = walk(node, next);
    }
  }
  for (let position = 0; position < count; position++) store<usize>(byId + nodeAt(nodes, position).id * 4, 0);
}
