// Picks the numbers out of a page header, which is a struct in Thrift's compact protocol.

import { readVarint, varint } from './bytes';

const FIELDS: u32 = 16;
const MAX_DEPTH: u32 = 16;

function skipValue(at: usize, end: usize, type: u32, depth: u32): usize {
  if (depth > MAX_DEPTH || at >= end) return 0;
  if (type === 12) return readFields(at, end, 0, depth + 1);
  if (type <= 3 || type === 7) return at + (type === 7 ? 8 : 1);
  if (type <= 6) return readVarint(at, end);
  if (type === 8) return (at = readVarint(at, end)) && varint <= u64(end - at) ? at + usize(varint) : 0;
  if (type !== 9) return 0;
  const header = u32(load<u8>(at++));
  let left = u64(header >> 4);
  if (left === 15 && (at = readVarint(at, end))) left = varint;
  for (; left > 0 && at; left--) at = skipValue(at, end, header & 15, depth + 1);
  return at;
}

function readFields(at: usize, end: usize, target: usize, depth: u32): usize {
  for (let field: u32 = 0; at && at < end;) {
    const header = u32(load<u8>(at++));
    const type = header & 15;
    if (type === 0) return at;
    if (header < 16 && !(at = readVarint(at, end))) return 0;
    field = header < 16 ? u32(varint >> 1) : field + (header >> 4);
    const place = target && field < FIELDS ? target + field * 8 : 0;
    let value: f64 = type === 2 ? 0 : 1;
    if (type === 12 && place && depth === 0) {
      at = readFields(at, end, target + FIELDS * 8, 1);
    } else if (type > 2) {
      at = skipValue(at, end, type, depth);
      value = type >= 4 && type <= 6 ? f64(i64(varint >> 1) ^ -i64(varint & 1)) : NaN;
    }
    if (place) store<f64>(place, value);
  }
  return 0;
}

export function readPageHeader(at: usize, end: usize, target: usize): usize {
  for (let field: u32 = 0; field < 2 * FIELDS; field++) store<f64>(target + field * 8, NaN);
  return readFields(at, end, target, 0);
}
