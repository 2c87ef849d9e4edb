// Resources and scopes.

import { Pair } from './attributes';
import { create, Items } from './heap';
import { order, Slice } from './protobuf';
import { Span } from './spans';

/** A resource, which has scopes and its service's name, or a scope, which has spans. */
@unmanaged
export class Group {
  name: Slice = 0;
  version: Slice = 0;
  pairs: Items<Pair>;
  dropped: u32 = 0;
  resource: Group;
  scopes: Items<Group>;
  spans: Items<Span>;
  isFolded: bool = false;

  static empty(): Group {
    const group = create<Group>();
    group.pairs = create<Items<Pair>>();
    group.scopes = create<Items<Group>>();
    group.spans = create<Items<Span>>();
    return group;
  }

  /** Some order in which equal groups are neighbours. Dropped counts do not tell groups apart. */
  compareTo(other: Group): i32 {
    let difference = order(this.name, other.name);
    if (!difference) difference = order(this.version, other.version);
    if (!difference) difference = this.pairs.length - other.pairs.length;
    for (let position = 0; !difference && position < this.pairs.length; position++) {
      difference = order(this.pairs.at(position).key, other.pairs.at(position).key);
      if (!difference) difference = order(this.pairs.at(position).value, other.pairs.at(position).value);
    }
    return difference;
  }
}

/** Sorts the attributes of each by name, and gives the members of equal groups to the first of them. */
export function fold(groups: Items<Group>): Items<Group> {
  for (let position = 0; position < groups.length; position++) {
    groups.at(position).pairs = groups.at(position).pairs.sorted();
  }
  const sorted = groups.sorted();
  for (let position = 1, first = sorted.at(0); position < sorted.length; position++) {
    const group = sorted.at(position);
    group.isFolded = first.compareTo(group) === 0;
    if (group.isFolded) {
      first.scopes.pushAll(group.scopes);
      first.spans.pushAll(group.spans);
    } else {
      first = group;
    }
  }
  const left = create<Items<Group>>();
  for (let position = 0; position < groups.length; position++) {
    if (!groups.at(position).isFolded) left.push(groups.at(position));
  }
  return left;
}
