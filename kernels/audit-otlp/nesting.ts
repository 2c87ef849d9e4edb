// Nested-set numbers. The shredder walks the tree with a counter; here they follow from the sizes of the subtrees.

import { create, Items } from './heap';
import { order, same, size } from './protobuf';
import { Span } from './spans';

const SERVER_KIND = 2;
const CLIENT_KIND = 3;

/** Where two spans have the parent's id, a server's parent is the client, and any other's the server. */
function findParent(byId: Items<Span>, child: Span): Span | null {
  let low = 0;
  for (let high = byId.length; low < high;) {
    const middle = (low + high) >> 1;
    if (order(byId.at(middle).id, child.parentId) < 0) low = middle + 1;
    else high = middle;
  }
  if (low === byId.length || !same(byId.at(low).id, child.parentId)) return null;
  if (low + 1 === byId.length || !same(byId.at(low + 1).id, child.parentId)) return byId.at(low);
  const kind = child.kind === SERVER_KIND ? CLIENT_KIND : SERVER_KIND;
  return byId.at(low).kind === kind ? byId.at(low) : byId.at(low + 1).kind === kind ? byId.at(low + 1) : null;
}

function hasThreeOfOneId(byId: Items<Span>): bool {
  for (let position = 2; position < byId.length; position++) {
    if (same(byId.at(position - 2).id, byId.at(position).id)) return true;
  }
  return false;
}

/** Makes the roots the children of `top`. Going backwards leaves siblings in stored order. */
function adopt(stored: Items<Span>, byId: Items<Span>, top: Span): void {
  for (let position = stored.length - 1; position >= 0; position--) {
    const span = stored.at(position);
    const parent = size(span.parentId) ? findParent(byId, span) : top;
    if (!parent) continue;
    span.younger = parent.eldest;
    parent.eldest = span;
    parent.children++;
  }
}

function hasRoot(spans: Items<Span>): bool {
  for (let position = 0; position < spans.length; position++) if (!size(spans.at(position).parentId)) return true;
  return false;
}

/** `byId` has the same spans as `stored`, sorted. */
export function nest(stored: Items<Span>, byId: Items<Span>): void {
  if (hasThreeOfOneId(byId) || !hasRoot(stored)) return;
  const top = create<Span>();
  adopt(stored, byId, top);

  const reached = create<Items<Span>>();
  reached.push(top);
  for (let position = 0; position < reached.length; position++) {
    for (let child: Span | null = reached.at(position).eldest; child; child = child!.younger) reached.push(child);
  }
  for (let position = reached.length - 1; position >= 0; position--) {
    const span = reached.at(position);
    span.weight = 1;
    for (let child: Span | null = span.eldest; child; child = child!.younger) span.weight += child.weight;
  }
  for (let position = 0; position < reached.length; position++) {
    const span = reached.at(position);
    let left = span.left + 1;
    for (let child: Span | null = span.eldest; child; child = child!.younger) {
      child.left = left;
      child.parentLeft = span === top ? u32.MAX_VALUE : span.left;
      left += 2 * child.weight;
    }
  }
}
