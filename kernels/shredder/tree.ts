// Nested-set numbers, by the rules of src/tempo/block/span-tree.ts, which the merge uses.

import { Resource, Scope, Span } from './otlp';
import { borrow, List, Table } from './space';
import { areEqual, Bytes, hashOf, lengthOf } from './wire';

const SERVER = 2;
const CLIENT = 3;

/** Where the first span with this id is, or else belongs. */
function slotOf(byId: Table, id: Bytes): usize {
  let probe = hashOf(id, 0);
  while (load<usize>(byId.slot(probe)) && !areEqual(load<Span>(byId.slot(probe)).id, id)) probe++;
  return byId.slot(probe);
}

/** False if this is the third span with its id, in which case Tempo numbers nothing. */
function index(byId: Table, span: Span): bool {
  const slot = slotOf(byId, span.id);
  const first = load<Span | null>(slot);
  if (!first) store<Span>(slot, span);
  else if (first.sameID) return false;
  else first.sameID = span;
  return true;
}

/** In Zipkin a client span and a server span share an id, and the child's kind chooses between them. */
function parentOf(byId: Table, span: Span): Span | null {
  const first = load<Span | null>(slotOf(byId, span.parentId));
  if (!first) return null;
  const second = first.sameID;
  const wanted = span.kind === SERVER ? CLIENT : SERVER;
  if (!second || first.kind === wanted) return first;
  return second.kind === wanted ? second : null;
}

function link(span: Span, parent: Span | null): void {
  if (!parent) return;
  const sibling = parent.lastChild;
  if (sibling) sibling.nextSibling = span;
  else parent.firstChild = span;
  parent.lastChild = span;
  parent.childCount++;
  span.parent = parent;
}

/** Depth first and without recursion, as a chain of spans can be very long. Returns the next free number. */
function walk(root: Span, next: i32): i32 {
  root.left = next++;
  root.parentLeft = -1;
  for (let span: Span | null = root; span;) {
    const child = span.firstChild;
    if (child) {
      span.firstChild = child.nextSibling;
      child.left = next++;
      child.parentLeft = span.left;
    } else {
      span.right = next++;
    }
    span = child ? child : span.parent;
  }
  return next;
}

/** Spans that no root reaches keep zeros. */
export function numberSpans(resources: List<Resource>, count: i32): void {
  const byId = Table.for(count);
  const spans = borrow(count * 4);
  let end = spans;
  let hasRoot = false;
  for (let resource: Resource | null = resources.first; resource; resource = resource.next) {
    for (let scope: Scope | null = resource.members.first; scope; scope = scope.next) {
      for (let span: Span | null = scope.members.first; span; span = span.next, end += 4) {
        if (!index(byId, span)) return;
        if (lengthOf(span.parentId) === 0) hasRoot = true;
        store<Span>(end, span);
      }
    }
  }
  if (!hasRoot) return;
  for (let at = spans; at < end; at += 4) {
    const span = load<Span>(at);
    if (lengthOf(span.parentId) > 0) link(span, parentOf(byId, span));
  }
  let next = 1;
  for (let at = spans; at < end; at += 4)
    if (lengthOf(load<Span>(at).parentId) === 0) next = walk(load<Span>(at), next);
}
