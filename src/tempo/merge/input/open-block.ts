import { BadBlockError, MergeRefusedError } from '../../../commit/errors.js';
import { blockFolder } from '../../../commit/meta.js';
import { MalformedError } from '../../../parquet/errors.js';
import {
  chunkOf,
  type Footer,
  MAX_FOOTER_BYTES,
  readTrailer,
  type RowGroup,
  TRAILER_BYTES,
} from '../../../parquet/read/footer-reader.js';
import { ObjectNotFoundError, ObjectTooShortError } from '../../../storage/object-store.js';
import { DATA_FILE } from '../../block/keys.js';
import { type Layout, layoutOf } from '../../block/layout.js';
import { type BlockMeta, isKnownFormat } from '../../block/meta.js';
import type { AuditedFile } from '../audit/input-audit.js';
import type { Job } from '../job.js';
import type { StoredBlock } from '../types.js';
import { type DataFile, readInPlace } from './file-view.js';
import { type Fetch, SpooledFile } from './spool.js';

/** A block whose footer has been read and agrees with its meta. */
export interface OpenBlock {
  meta: BlockMeta;
  layout: Layout;
  rows: number;
  /** None is empty. */
  rowGroups: RowGroup[];
  data: DataFile;
}

function dataKeyOf({ meta, folder = blockFolder(meta) }: StoredBlock): string {
  return folder + DATA_FILE;
}

export function fetcherOf(block: StoredBlock): Fetch {
  const { store, meta } = block;
  return async (offset, target, signal) => {
    try {
      await store.readInto(dataKeyOf(block), offset, target, signal);
    } catch (error) {
      if (error instanceof ObjectNotFoundError) throw new BadBlockError(meta.blockID, `${DATA_FILE} is missing`);
      if (!(error instanceof ObjectTooShortError)) throw error;
      throw new BadBlockError(meta.blockID, `${DATA_FILE} is shorter than the ${meta.size} bytes that its meta says`);
    }
  };
}

/** Runs a step that reads one block alone, so that whatever is malformed is that block's fault. */
export async function blaming<T>(meta: BlockMeta, step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    throw error instanceof MalformedError ? badData(meta, error) : error;
  }
}

export function badData(meta: BlockMeta, error: MalformedError): BadBlockError {
  return new BadBlockError(meta.blockID, `${DATA_FILE}: ${error.message}`);
}

async function loadFooter(job: Job, meta: BlockMeta, fetch: Fetch): Promise<Footer & { bytes: Uint8Array }> {
  async function fetchTail(footerBytes: number): Promise<Uint8Array<ArrayBuffer>> {
    if (footerBytes > MAX_FOOTER_BYTES)
      throw new MalformedError(`its footer is above the limit of ${MAX_FOOTER_BYTES} bytes`);
    const start = meta.size - TRAILER_BYTES - footerBytes;
    if (start < 0) throw new MalformedError(`${meta.size} bytes cannot hold a footer of ${footerBytes}`);
    const tail = new Uint8Array(meta.size - start);
    await fetch(start, tail, job.spool.signal);
    return tail;
  }

  const footerBytes = meta.footerSize || readTrailer(await fetchTail(0));
  const tail = await fetchTail(footerBytes);
  const storedBytes = readTrailer(tail.subarray(footerBytes));
  if (storedBytes !== footerBytes) {
    throw new MalformedError(`its footer has ${storedBytes} bytes, but its meta says ${footerBytes}`);
  }
  const bytes = tail.subarray(0, footerBytes);
  return { ...(await job.run('readFooter', { footer: bytes, dataEnd: meta.size - tail.length })), bytes };
}

function layoutOfFile({ format, dedicatedColumns, blockID }: BlockMeta, footer: Footer): Layout {
  if (!isKnownFormat(format))
    throw new MergeRefusedError(`block ${blockID} has format ${format}, which Tamp cannot read`);
  const current = layoutOf({ format, dedicatedColumns, stringSlots: 20 });
  const difference = current.differenceFrom(footer.schema);
  if (!difference) return current;
  const older = layoutOf({ format, dedicatedColumns, stringSlots: 10 });
  if (!older.differenceFrom(footer.schema)) return older;
  throw new MalformedError(`its schema is not ${format} with the dedicated columns of its meta: ${difference}`);
}

function open(job: Job, block: StoredBlock, prefetchBytes: number): Promise<{ opened: OpenBlock; footer: Uint8Array }> {
  const { meta } = block;
  return blaming(meta, async () => {
    const fetch = fetcherOf(block);
    const local = await block.store.openLocalFile?.(dataKeyOf(block));
    const data = local ? readInPlace(job.keepOpen(local)) : new SpooledFile(job.spool, fetch, meta.size);
    const loading = loadFooter(job, meta, fetch);
    data.prefetch(0, prefetchBytes);
    const footer = await loading;
    const rowGroups = footer.rowGroups.filter((group) => group.rows > 0);
    const opened = { meta, layout: layoutOfFile(meta, footer), rows: footer.rows, rowGroups, data };
    return { opened, footer: footer.bytes };
  });
}

/** The first `prefetchBytes` of the data are fetched while the footer is. */
export async function openBlock(job: Job, block: StoredBlock, prefetchBytes: number): Promise<OpenBlock> {
  return (await open(job, block, prefetchBytes)).opened;
}

/** Like `openBlock`, and verification reads the same footer for itself. Both have the same handle on the data. */
export async function openForAudit(
  job: Job,
  block: StoredBlock,
  prefetchBytes: number,
  keepsBounds = false,
): Promise<{ opened: OpenBlock; audited: AuditedFile }> {
  const { opened, footer } = await open(job, block, prefetchBytes);
  const stored = await blaming(block.meta, () => job.run('readStoredFile', { footer, keepsBounds }));
  return { opened, audited: { ...stored, meta: block.meta, data: opened.data } };
}

/** The ids of a row group, checked to be of the right length but not yet for their order. */
export function loadTraceIds(job: Job, block: OpenBlock, rowGroup: RowGroup): Promise<Uint8Array> {
  return blaming(block.meta, async () => {
    const { start, end } = chunkOf(rowGroup, 0);
    return job.run('readTraceIds', { schema: block.layout.key, rowGroup, view: await block.data.load(start, end) });
  });
}
