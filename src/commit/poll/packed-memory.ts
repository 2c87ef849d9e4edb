import { deserialize, serialize, setFlagsFromString } from 'node:v8';
import { inChunks } from '../../support/chunks.js';
import { compressSync, decompressSync } from '../../support/zstd.js';
import type { BlockRecord } from '../blocks/block-record.js';
import type { BucketMemory, TenantMemory } from '../memory.js';

const MOST_OPEN_BLOCKS = 50_000;
const RECORDS_PER_CHUNK = 1000;

type Packed = Omit<TenantMemory, 'blocks'> & { chunks: Uint8Array[] };

/**
 * A worker's memory of the bucket. As objects a million records would outgrow a gigabyte, so those of the tenants
 * that were not used last are kept compressed, outside the heap.
 */
export class PackedMemory implements BucketMemory {
  /** Least recently used first. */
  private readonly open = new Map<string, TenantMemory>();
  private readonly packed = new Map<string, Packed>();
  private openBlocks = 0;

  constructor(private readonly mostOpenBlocks = MOST_OPEN_BLOCKS) {}

  get(tenant: string): TenantMemory | undefined {
    const packed = this.packed.get(tenant);
    const memory = packed ? unpack(packed) : this.open.get(tenant);
    if (memory) this.set(tenant, memory);
    return memory;
  }

  set(tenant: string, memory: TenantMemory): void {
    if (memory.blocks.size > MOST_OPEN_BLOCKS) collectGarbageSooner();
    this.delete(tenant);
    this.open.set(tenant, memory);
    this.openBlocks += memory.blocks.size;
    for (const [other, oldest] of this.open) {
      if (other === tenant || this.openBlocks <= this.mostOpenBlocks) return;
      this.delete(other);
      this.packed.set(other, pack(oldest));
    }
  }

  delete(tenant: string): void {
    this.openBlocks -= this.open.get(tenant)?.blocks.size ?? 0;
    this.open.delete(tenant);
    this.packed.delete(tenant);
  }

  keys(): string[] {
    return [...this.open.keys(), ...this.packed.keys()];
  }
}

/** V8 lets the heap grow to four times what is live before it collects, which one large tenant makes a gigabyte. */
function collectGarbageSooner(): void {
  setFlagsFromString('--heap-growing-percent=40');
}

function pack({ blocks, ...rest }: TenantMemory): Packed {
  // The copy drops the spare room that the compressor leaves behind its output.
  const packChunk = (records: BlockRecord[]): Uint8Array => new Uint8Array(compressSync(serialize(records)));
  return { ...rest, chunks: inChunks([...blocks.values()], RECORDS_PER_CHUNK).map(packChunk) };
}

function unpack({ chunks, ...rest }: Packed): TenantMemory {
  const blocks = new Map<string, BlockRecord>();
  for (const chunk of chunks) {
    for (const record of deserialize(decompressSync(chunk)) as BlockRecord[]) blocks.set(record.meta.blockID, record);
  }
  return { ...rest, blocks };
}
