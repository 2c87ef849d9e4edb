// Snappy for a page too large for memory. A copy may reach back to any earlier byte, so the output is a file.

import { readFully, writeFully } from '../../support/files.js';
import { MalformedError } from '../errors.js';
import type { ByteSource } from '../format.js';

const LITERAL = 0;
const NEAR_COPY = 1;
const LONGEST_COPY = 64;

function damaged(): MalformedError {
  return new MalformedError('a page does not decompress to its stated size');
}

/** Reads a range of a source from front to back. */
export class ByteStream {
  private at = 0;
  private filled = 0;

  constructor(
    private readonly source: ByteSource,
    private offset: number,
    private readonly end: number,
    private readonly buffer: Uint8Array,
  ) {}

  get isAtEnd(): boolean {
    return this.at === this.filled && this.offset === this.end;
  }

  byte(): number {
    if (this.at === this.filled) this.refill();
    return this.buffer[this.at++];
  }

  littleEndian(bytes: number): number {
    let number = 0;
    for (let byte = 0; byte < bytes; byte++) number += this.byte() * 256 ** byte;
    return number;
  }

  /** Between one and `most` bytes, valid until the next call. */
  some(most: number): Uint8Array {
    if (this.at === this.filled) this.refill();
    return this.buffer.subarray(this.at, (this.at = Math.min(this.filled, this.at + most)));
  }

  skip(bytes: number): void {
    const buffered = Math.min(bytes, this.filled - this.at);
    this.at += buffered;
    this.offset += bytes - buffered;
    if (this.offset > this.end) throw damaged();
  }

  private refill(): void {
    if (this.offset === this.end) throw damaged();
    [this.at, this.filled] = [0, Math.min(this.buffer.length, this.end - this.offset)];
    this.source.read(this.offset, this.buffer.subarray(0, this.filled));
    this.offset += this.filled;
  }
}

/** Writes a file through a window, whose later half stays at hand for copies. */
export class WindowedFile {
  private windowStart = 0;
  private at = 0;

  constructor(
    private readonly descriptor: number,
    private readonly window: Uint8Array,
  ) {}

  get size(): number {
    return this.windowStart + this.at;
  }

  append(input: ByteStream, length: number): void {
    for (let left = length; left > 0;) {
      this.makeRoom();
      const bytes = input.some(Math.min(left, this.window.length - this.at));
      this.window.set(bytes, this.at);
      this.at += bytes.length;
      left -= bytes.length;
    }
  }

  repeat(distance: number, length: number): void {
    if (distance === 0 || distance > this.size) throw damaged();
    this.makeRoom();
    const { window } = this;
    const fromFile = Math.min(length, distance - this.at);
    if (fromFile > 0) readFully(this.descriptor, window.subarray(this.at, this.at + fromFile), this.size - distance);
    for (let to = this.at + Math.max(0, fromFile); to < this.at + length; to++) window[to] = window[to - distance];
    this.at += length;
  }

  finish(): void {
    writeFully(this.descriptor, this.window.subarray(0, this.at), this.windowStart);
  }

  private makeRoom(): void {
    if (this.at + LONGEST_COPY <= this.window.length) return;
    const leaving = this.window.length >> 1;
    writeFully(this.descriptor, this.window.subarray(0, leaving), this.windowStart);
    this.window.copyWithin(0, leaving, this.at);
    this.windowStart += leaving;
    this.at -= leaving;
  }
}

export function decompressSnappyStream(input: ByteStream, output: WindowedFile, size: number): void {
  let statedSize = 0;
  for (let weight = 1, byte = 0x80; byte >= 0x80 && weight <= 2 ** 28; weight *= 128) {
    byte = input.byte();
    statedSize += (byte & 0x7f) * weight;
  }
  while (!input.isAtEnd && output.size <= size) {
    const tag = input.byte();
    const length = (tag >> 2) + 1;
    if ((tag & 3) === LITERAL) output.append(input, length > 60 ? input.littleEndian(length - 60) + 1 : length);
    else if ((tag & 3) === NEAR_COPY) output.repeat(((tag >> 5) << 8) | input.byte(), 4 + ((tag >> 2) & 7));
    else output.repeat(input.littleEndian((tag & 3) === 2 ? 2 : 4), length);
  }
  if (statedSize !== size || output.size !== size) throw damaged();
}
