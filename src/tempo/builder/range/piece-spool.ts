import { closeSync } from 'node:fs';
import { readFully, writeFully } from '../../../support/files.js';
import { openScratchFile, ScratchError } from '../../../support/scratch-file.js';
import { BufferPool } from '../buffer-pool.js';

const WRITE_BYTES = 2 ** 18;

const bufferPool = new BufferPool<Uint8Array>();

/** Holds a range's trace pieces until they are sorted: as many as fit in memory, and the others on scratch. */
export class PieceSpool {
  private readonly held: Uint8Array;
  private heldBytes = 0;
  private file?: number;
  private writtenBytes = 0;
  private readonly unwritten = new Uint8Array(WRITE_BYTES);
  private unwrittenBytes = 0;

  constructor(
    private readonly scratchDir: string,
    memoryBytes: number,
  ) {
    this.held = bufferPool.take(
      () => new Uint8Array(memoryBytes),
      (spare) => spare.length === memoryBytes,
    );
  }

  /** Returns the piece's position. Those on scratch come after all that memory can hold. */
  append(piece: Uint8Array): number {
    if (this.heldBytes + piece.length > this.held.length) return this.held.length + this.spill(piece);
    this.held.set(piece, this.heldBytes);
    this.heldBytes += piece.length;
    return this.heldBytes - piece.length;
  }

  /** Fills `target` with the piece at `position`. */
  read(position: number, target: Uint8Array): void {
    if (position < this.held.length) return target.set(this.held.subarray(position, position + target.length));
    this.flush();
    readFully(this.file!, target, position - this.held.length);
  }

  /** Nothing else may be called after this. */
  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    bufferPool.giveBack(this.held);
  }

  /** Returns where in the file the piece will be. */
  private spill(piece: Uint8Array): number {
    const offset = this.writtenBytes + this.unwrittenBytes;
    if (this.unwrittenBytes + piece.length > WRITE_BYTES) this.flush();
    if (piece.length > WRITE_BYTES) {
      this.write(piece);
    } else {
      this.unwritten.set(piece, this.unwrittenBytes);
      this.unwrittenBytes += piece.length;
    }
    return offset;
  }

  private flush(): void {
    if (this.unwrittenBytes > 0) this.write(this.unwritten.subarray(0, this.unwrittenBytes));
    this.unwrittenBytes = 0;
  }

  private write(bytes: Uint8Array): void {
    this.file ??= openScratchFile(this.scratchDir);
    try {
      writeFully(this.file, bytes, this.writtenBytes);
    } catch (error) {
      throw new ScratchError(this.scratchDir, error);
    }
    this.writtenBytes += bytes.length;
  }
}
