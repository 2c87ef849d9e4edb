// Hands a trace's spans to ../span-tree.ts, which wants a small number in place of each id.

import { nodeAt, numberTree, TreeNode } from '../span-tree';
import { Resource, Scope, Span } from './otlp';
import { borrow, borrowZeros, List, Table } from './space';
import { areEqual, Bytes, hashOf, lengthOf } from './wire';

/** The place in the table of the spans with this id. If there are none it is an empty place, and so no span's. */
function placeOf(byId: Table, id: Bytes): u32 {
  let probe = hashOf(id, 0);
  while (load<usize>(byId.slot(probe)) && !areEqual(load<Span>(byId.slot(probe)).id, id)) probe++;
  return probe & byId.mask;
}

/** Gives each span its `node`. */
export function numberSpans(resources: List<Resource>, count: i32): void {
  const byId = Table.for(count);
  const nodes = borrowZeros(count * offsetof<TreeNode>());
  const spans = borrow(count * 4);
  let position = 0;
  for (let resource: Resource | null = resources.first; resource; resource = resource.next) {
    for (let scope: Scope | null = resource.members.first; scope; scope = scope.next) {
      for (let span: Span | null = scope.members.first; span; span = span.next, position++) {
        const node = nodeAt(nodes, position);
        node.id = placeOf(byId, span.id);
        node.kind = span.kind;
        span.node = node;
        store<Span>(byId.slot(node.id), span);
        store<Span>(spans + position * 4, span);
      }
    }
  }
  // Only now, since a parent may come after its child.
  for (position = 0; position < count; position++) {
    const parentId = load<Span>(spans + position * 4).parentId;
    nodeAt(nodes, position).parentId = lengthOf(parentId) === 0 ? -1 : placeOf(byId, parentId);
  }
  numberTree(nodes, count, borrowZeros((byId.mask + 1) * 4));
}
