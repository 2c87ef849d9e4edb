// The value of a Kafka record, as Tempo's distributor writes it.

import { TRACE_ID_BYTES } from '../../block/trace-ids.js';
import { bytesTag, InvalidOtlpError, MessageReader } from '../encode/message.js';
import { Shredder, shredderPool } from '../encode/shredder.js';

const [PIECE_FIELD, ID_FIELD] = [bytesTag(2), bytesTag(3)];

/** Some spans of one trace, as an OTLP export request. */
export interface Piece {
  id: Uint8Array;
  otlp: Uint8Array;
  spans: number;
}

/** As in Tempo, a short id is padded on the left and a long one keeps its end. */
function asTraceId(id: Uint8Array): Uint8Array {
  if (id.length >= TRACE_ID_BYTES) return id.subarray(-TRACE_ID_BYTES);
  return Buffer.concat([Buffer.alloc(TRACE_ID_BYTES - id.length), id]);
}

/** The pieces that have spans. Throws `InvalidOtlpError` unless the whole record can be encoded. */
export function piecesOf(value: Uint8Array): Piece[] {
  const shredder = shredderPool.take(() => new Shredder());
  try {
    return checkedPiecesOf(value, shredder);
  } finally {
    shredderPool.giveBack(shredder);
  }
}

function checkedPiecesOf(value: Uint8Array, { kernels, memory }: Shredder): Piece[] {
  const copy = kernels.beginRecord(value.length);
  memory.set(value, copy);
  const reader = new MessageReader(new Uint8Array(value.buffer, value.byteOffset, value.length));
  const requests: Omit<Piece, 'id'>[] = [];
  const ids: Uint8Array[] = [];
  reader.forEachField({ start: 0, end: value.length }, (tag, start, end) => {
    const bytes = reader.bytes.subarray(start, end);
    if (tag === PIECE_FIELD) requests.push({ otlp: bytes, spans: kernels.checkRequest(copy + start, copy + end) });
    else if (tag === ID_FIELD) ids.push(asTraceId(bytes));
  });
  if (requests.length !== ids.length) {
    throw new InvalidOtlpError(`it has ${requests.length} trace pieces, but ${ids.length} trace ids`);
  }
  if (value.length > 0 && ids.length === 0) throw new InvalidOtlpError("it has none of the fields of Tempo's records");
  return requests
    .map(({ otlp, spans }, position) => ({ id: ids[position], otlp, spans }))
    .filter(({ spans }) => spans > 0);
}
