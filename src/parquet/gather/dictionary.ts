import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';

/** The words of the Dictionary class in kernels/dictionary.ts. */
const SLOTS = 0;
const SLOT_MASK = 1;
const REFERENCES = 2;
const SIZE = 3;
const PAGE_END = 4;
const PAGE_LIMIT = 5;

/** Gives each distinct byte string a number. Nothing else may be kept in the arena until it is complete. */
export class Dictionary {
  /** For each number, the address and length of its bytes. */
  readonly references: Address;
  private readonly address: Address;
  private readonly state: Int32Array;
  private readonly pageStart: Address;

  /** `capacity` must be at least the number of distinct strings that will be added. */
  constructor(
    private readonly arena: Arena,
    capacity: number,
  ) {
    const slotCount = 2 ** Math.ceil(Math.log2(capacity * 1.3 + 2));
    const slots = arena.keep(slotCount * 4);
    arena.wordsAt(slots, slotCount).fill(0);
    this.references = arena.keep(capacity * 8);
    this.address = arena.keep(6 * 4);
    this.pageStart = arena.keep(0);
    this.state = arena.wordsAt(this.address, 6);
    this.state[SLOTS] = slots;
    this.state[SLOT_MASK] = slotCount - 1;
    this.state[REFERENCES] = this.references;
    this.state[SIZE] = 0;
    this.state[PAGE_END] = this.pageStart;
  }

  get size(): number {
    return this.state[SIZE];
  }

  /** The strings in PLAIN encoding. */
  get page(): Uint8Array {
    return this.arena.bytes.subarray(this.pageStart, this.state[PAGE_END]);
  }

  lengthOf(number: number): number {
    return this.arena.words[this.references / 4 + number * 2 + 1];
  }

  copyStrings(): Uint8Array[] {
    const page = this.page.slice();
    let end = 0;
    return Array.from({ length: this.size }, (_, number) => page.subarray(end + 4, (end += 4 + this.lengthOf(number))));
  }

  /** Runs a kernel that adds strings, letting it use all the room that the arena has. */
  fill(kernel: (dictionary: Address) => number): void {
    this.state[PAGE_LIMIT] = this.state[PAGE_END] + this.arena.room;
    if (!kernel(this.address)) throw this.arena.outOfRoom();
    this.arena.resize(this.pageStart, this.state[PAGE_END] - this.pageStart);
  }
}
