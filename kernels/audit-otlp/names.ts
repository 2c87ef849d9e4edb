import { firstKey } from '../audit/digest';
import { allocate } from './heap';
import { begin, size, Slice, sliceOf } from './protobuf';

/** The bytes of two ASCII strings, one after the other. */
export function ascii(head: string, tail: string = ''): Slice {
  const length = head.length + tail.length;
  const start = allocate(length);
  for (let at = 0; at < length; at++) {
    store<u8>(start + at, at < head.length ? head.charCodeAt(at) : tail.charCodeAt(at - head.length));
  }
  return sliceOf(start, length);
}

/** The digest's key for a column or a list. */
export function keyOf(prefix: string, name: string): u64 {
  const whole = ascii(prefix, name);
  return firstKey(begin(whole), size(whole));
}
