// The auditor's memory, which is a stack, and the lists that it keeps there.

import { reportFull } from './host';

/** Hashing reads a few bytes past a string. */
const SLACK: usize = 64;
/** Shorter runs are sorted by insertion. */
const SHORT_RUN = 8;

export let free: usize = 0;

export function freeFrom(address: usize): void {
  free = (address + 7) & ~7;
}

export function allocate(bytes: usize): usize {
  if (u64(free) + bytes + SLACK > u64(memory.size()) << 16) reportFull();
  const address = free;
  freeFrom(address + bytes);
  return address;
}

/** An object with zeros in all its fields. */
export function create<T>(): T {
  const address = allocate(offsetof<T>());
  for (let offset: usize = 0; offset < offsetof<T>(); offset += 8) store<u64>(address + offset, 0);
  return changetype<T>(address);
}

/** A growing array of objects. */
@unmanaged
export class Items<T> {
  private data: usize = 0;
  private capacity: i32 = 0;
  length: i32 = 0;

  at(position: i32): T {
    return load<T>(this.data + (usize(position) << 2));
  }

  put(position: i32, item: T): void {
    store<T>(this.data + (usize(position) << 2), item);
  }

  push(item: T): void {
    if (this.length === this.capacity) {
      this.capacity = max(8, 2 * this.capacity);
      const larger = allocate(usize(this.capacity) << 2);
      for (let position = 0; position < this.length; position++) store<T>(larger + (position << 2), this.at(position));
      this.data = larger;
    }
    this.put(this.length++, item);
  }

  pushAll(other: Items<T>): void {
    for (let position = 0; position < other.length; position++) this.push(other.at(position));
  }

  /** A copy in the order of the items' `compareTo`, in which equal ones keep theirs. */
  sorted(): Items<T> {
    let from = this.copy();
    for (let start = 0; start < from.length; start += SHORT_RUN) from.sortRun(start);
    if (from.length <= SHORT_RUN) return from;
    let into = this.copy();
    for (let width = SHORT_RUN; width < from.length; width *= 2) {
      for (let start = 0; start < from.length; start += 2 * width) into.mergeRuns(from, start, width);
      const merged = into;
      into = from;
      from = merged;
    }
    return from;
  }

  private copy(): Items<T> {
    const copy = create<Items<T>>();
    copy.capacity = this.length;
    copy.data = allocate(usize(this.length) << 2);
    copy.pushAll(this);
    return copy;
  }

  private sortRun(start: i32): void {
    for (let next = start + 1; next < min(start + SHORT_RUN, this.length); next++) {
      const item = this.at(next);
      let place = next;
      for (; place > start && this.at(place - 1).compareTo(item) > 0; place--) this.put(place, this.at(place - 1));
      this.put(place, item);
    }
  }

  private mergeRuns(from: Items<T>, start: i32, width: i32): void {
    const middle = min(start + width, from.length);
    const end = min(middle + width, from.length);
    for (let place = start, left = start, right = middle; place < end; place++) {
      const takesLeft = right === end || (left < middle && from.at(left).compareTo(from.at(right)) <= 0);
      this.put(place, from.at(takesLeft ? left++ : right++));
    }
  }
}
