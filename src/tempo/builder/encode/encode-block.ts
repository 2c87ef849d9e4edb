import type { BlockAddress } from '../../../commit/meta.js';
import type { Arena } from '../../../parquet/arena.js';
import { gatherColumn, type PlainColumn } from '../../../parquet/gather/gather.js';
import { PiecesBuilder, placePieces } from '../../../parquet/gather/pieces.js';
import type { EncodedChunk } from '../../../parquet/write/chunk-writer.js';
import { PageCompressor } from '../../../parquet/write/page-compressor.js';
import type { ObjectStore } from '../../../storage/object-store.js';
import { BlockWriter, type WrittenBlock } from '../../block/block-writer.js';
import type { BloomFilter } from '../../block/bloom.js';
import { type Compression, encodeTraceColumn, wantsDictionary } from '../../block/column-style.js';
import { Depth, type Layout } from '../../block/layout.js';
import { areAscending, TRACE_ID_BYTES } from '../../block/trace-ids.js';
import { TraceEncoder } from './trace-encoder.js';

export interface OtlpTrace {
  id: Uint8Array;
  /** The trace's pieces back to back, each an OTLP export request. */
  otlp: Uint8Array;
}

export interface BlockRecipe {
  store: ObjectStore;
  address: BlockAddress;
  layout: Layout;
  bloom: BloomFilter;
  compression: Compression;
  /** A row group ends once its decoded columns measure this much. */
  rowGroupBytes: number;
  expectedBytes: number;
  arena: Arena;
  /** Sees each column of each row group before it is encoded. */
  observer?: { observe(name: string, column: PlainColumn): void };
}

export interface EncodedBlock extends WrittenBlock {
  spans: number;
  times: TraceEncoder['times'];
}

/** `columns` are the first columns of the layout, usually all of them. */
export function encodeColumns(
  { arena, layout, compression, observer }: Pick<BlockRecipe, 'arena' | 'layout' | 'compression' | 'observer'>,
  columns: Iterable<PlainColumn>,
  rows: number,
): EncodedChunk[] {
  const allRows = new PiecesBuilder(Depth.TRACE, [rows]);
  allRows.add(0, 0, rows, 0);
  const chunks: EncodedChunk[] = [];
  const compressor = new PageCompressor();
  for (const source of columns) {
    arena.clear();
    const leaf = layout.columns[chunks.length];
    observer?.observe(leaf.name, source);
    const asDictionary = wantsDictionary(leaf, compression);
    const pieces = placePieces(arena, allRows.build());
    const column = gatherColumn(arena, { leaf, sources: [source], pieces, asDictionary });
    chunks.push(encodeTraceColumn(arena, leaf, column, compression, compressor));
  }
  return chunks;
}

/** Writes every file of a block but meta.json. The traces must come in ascending order of id. */
export async function encodeBlock(traces: Iterable<OtlpTrace>, recipe: BlockRecipe): Promise<EncodedBlock> {
  const writer = new BlockWriter(recipe);
  const encoder = new TraceEncoder(recipe.layout);
  let ids: Uint8Array[] = [];
  let previousId: Uint8Array | undefined;
  let spans = 0;

  async function endRowGroup(): Promise<void> {
    await writer.addRowGroup(Buffer.concat(ids), encodeColumns(recipe, encoder.takeColumns(), ids.length));
    ids = [];
  }

  try {
    for (const { id, otlp } of traces) {
      if (id.length !== TRACE_ID_BYTES || !areAscending(id, previousId)) {
        throw new Error('trace ids must be 16 bytes long, unique and ascending');
      }
      previousId = id;
      const added = encoder.add(id, otlp);
      if (added === 0) continue;
      ids.push(id);
      spans += added;
      if (encoder.bytes >= recipe.rowGroupBytes) await endRowGroup();
    }
    if (ids.length > 0) await endRowGroup();
    return { ...(await writer.finish()), spans, times: encoder.times };
  } catch (error) {
    await writer.abort().catch(() => {});
    throw error;
  } finally {
    encoder.close();
  }
}
