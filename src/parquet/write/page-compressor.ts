import { compressSync } from '../../support/zstd.js';
import { crc32 } from '../checksum.js';
import { compress } from '../compression.js';
import { Codec } from '../format.js';
import type { EncodedPage } from './page-encoder.js';

/** A shorter part of a page would lose more to a frame's header than it gains. */
const SHORTEST_FRAME_BYTES = 256;
/** What is stored many times is worth more effort. */
const SHARED_FRAME_LEVEL = 2;
const MOST_REMEMBERED_BYTES = 2 ** 22;

/**
 * Compresses the pages of sibling columns. Their levels are mostly equal, and are a third of all there is to
 * compress. zstd data may be several frames in a row, so each kind of levels gets a frame, which is made only once.
 * Frames also have their own Huffman codes, which makes the page smaller.
 */
export class PageCompressor {
  private readonly remembered = new Map<number, { plain: Uint8Array; frame: Uint8Array }>();
  private rememberedBytes = 0;

  /** The stored form of a version 1 page, in parts. */
  compress(codec: Codec, { body, repetitionBytes, definitionBytes }: EncodedPage): Uint8Array[] {
    if (codec !== Codec.ZSTD) return [compress(codec, body)];
    const frames: Uint8Array[] = [];
    let start = 0;
    for (const end of [repetitionBytes, repetitionBytes + definitionBytes]) {
      if (end - start < SHORTEST_FRAME_BYTES) continue;
      frames.push(this.frameOf(body.subarray(start, end)));
      start = end;
    }
    const rest = body.subarray(start);
    if (rest.length > 0) frames.push(rest.length < SHORTEST_FRAME_BYTES ? this.frameOf(rest) : compress(codec, rest));
    return frames;
  }

  private frameOf(plain: Uint8Array): Uint8Array {
    const key = crc32(plain);
    const known = this.remembered.get(key);
    if (known && Buffer.compare(known.plain, plain) === 0) return known.frame;

    const frame = compressSync(plain, SHARED_FRAME_LEVEL);
    this.rememberedBytes += plain.length + frame.length;
    if (this.rememberedBytes <= MOST_REMEMBERED_BYTES) {
      this.remembered.set(key, { plain: new Uint8Array(plain), frame });
    } else {
      this.remembered.clear();
      this.rememberedBytes = 0;
    }
    return frame;
  }
}
