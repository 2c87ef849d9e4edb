// The least that any merge must do: read, checksum and decompress every page, then compress, checksum and write it.
import { closeSync, fstatSync, fsyncSync, openSync, readSync, writeSync } from 'node:fs';
import { Arena } from '../../dist/parquet/arena.js';
import { crc32 } from '../../dist/parquet/checksum.js';
import { compress } from '../../dist/parquet/compression.js';
import { chunkOf, readFooter, readTrailer } from '../../dist/parquet/read/footer-reader.js';
import { Codec } from '../../dist/parquet/format.js';
import { endOf, loadPage, readPageHeader } from '../../dist/parquet/read/pages.js';
import { measureEachMessage } from './resident.js';

const arena = new Arena(1e9);

function chunksOf(descriptor) {
  function bytesBefore(end, length) {
    const bytes = new Uint8Array(length);
    readSync(descriptor, bytes, 0, length, end - length);
    return bytes;
  }
  const { size } = fstatSync(descriptor);
  const footerBytes = readTrailer(bytesBefore(size, 8));
  const { schema, rowGroups } = readFooter(bytesBefore(size - 8, footerBytes), size - 8 - footerBytes);
  const leaves = schema.filter((field) => field.type !== undefined);
  return rowGroups.flatMap((group) => leaves.map((_, column) => chunkOf(group, column)));
}

function recompress(input, output) {
  const source = { read: (offset, target) => readSync(input, target, 0, target.length, offset) };
  for (const chunk of chunksOf(input)) {
    for (let offset = chunk.start; offset < chunk.end;) {
      arena.clear();
      const page = readPageHeader(arena, { source, chunk }, offset);
      const stored = compress(Codec.ZSTD, arena.view(loadPage(arena, { source, chunk }, page), page.bytes));
      crc32(stored);
      writeSync(output, stored);
      offset = endOf(page);
    }
  }
}

measureEachMessage(({ files, out }) => {
  const output = openSync(out, 'w');
  for (const file of files) {
    const input = openSync(file);
    recompress(input, output);
    closeSync(input);
  }
  fsyncSync(output);
  closeSync(output);
});
