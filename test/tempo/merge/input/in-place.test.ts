// Blocks in a folder are read where they lie, and not through the spool.

import { randomUUID } from 'node:crypto';
import { rmSync, truncateSync, writeFileSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BadBlockError } from '../../../../src/commit/errors.js';
import { blockKey } from '../../../../src/commit/meta.js';
import { FolderStore } from '../../../../src/storage/folder/folder-store.js';
import { DATA_FILE } from '../../../../src/tempo/block/keys.js';
import type { MergeControl, Merger, StoredBlock } from '../../../../src/tempo/merge/types.js';
import { startMerger } from '../../../../src/workers/threads/merge-pool.js';
import { dataOf } from '../../../helpers/data/read-block.js';
import { scratchFolder } from '../../../helpers/data/sample-buckets.js';
import { shopTrace, sortedTraceIds } from '../../../helpers/data/shop-traces.js';
import { writeBlock } from '../../../helpers/data/write-block.js';
import { localMerger, MERGE_OPTIONS } from '../../../helpers/rigs/local-merger.js';
import { MemoryStore } from '../../../helpers/rigs/memory-store.js';
import { Seeded } from '../../../helpers/seeded.js';

/** This budget has no spool in memory, so whatever is spooled goes to scratch. */
const OPTIONS = { ...MERGE_OPTIONS, memoryBytes: 16e6, rowGroupBytes: 100_000 };

class WatchedFolder extends FolderStore {
  readonly opened: FileHandle[] = [];

  override async openLocalFile(key: string) {
    const file = await super.openLocalFile(key);
    if (file) this.opened.push(file);
    return file;
  }
}

async function blocksInFolder() {
  const [random, store] = [new Seeded(1), new WatchedFolder(scratchFolder())];
  const traces = sortedTraceIds(random, 300).map((id) => shopTrace(random, id, 5));
  const inputs: StoredBlock[] = [];
  for (const left of [0, 1]) {
    const some = traces.filter((_, row) => row % 3 !== left);
    inputs.push(await writeBlock(store, some, { rowGroupBytes: 100_000 }));
  }
  return { store, inputs, lastFile: join(store.url, blockKey(inputs[1].meta, DATA_FILE)) };
}

async function inMemory(block: StoredBlock): Promise<StoredBlock> {
  const store = new MemoryStore();
  await store.put(blockKey(block.meta, DATA_FILE), await dataOf(block));
  return { store, meta: block.meta };
}

async function mergedData(merger: Merger, inputs: StoredBlock[], control?: MergeControl) {
  const output = { store: new MemoryStore(), blockID: randomUUID() };
  const { meta } = await merger.merge({ inputs, output, options: OPTIONS }, control);
  return Buffer.from(await dataOf({ store: output.store, meta }));
}

test('threads make the same bytes of a folder as of a remote store, and need no scratch for it', async () => {
  const { inputs } = await blocksInFolder();
  const remote = await Promise.all(inputs.map(inMemory));
  const notAFolder = join(scratchFolder(), 'file');
  writeFileSync(notAFolder, '');
  const merger = startMerger({ threads: 2, scratchDir: notAFolder });
  try {
    await expect(mergedData(merger, remote)).rejects.toThrow('cannot write scratch data');
    expect((await mergedData(merger, inputs)).equals(await mergedData(localMerger(), remote))).toBe(true);
  } finally {
    await merger.close();
  }
});

test.each([
  ['missing', (file: string) => rmSync(file), /data.parquet is missing/],
  ['cut', (file: string) => truncateSync(file, 1000), /shorter than/],
])('a file that is %s is named, and none stays open', async (_, spoil, reason) => {
  const { store, inputs, lastFile } = await blocksInFolder();
  spoil(lastFile);
  const failure = await mergedData(localMerger(), inputs).catch((error) => error);
  expect(failure).toBeInstanceOf(BadBlockError);
  expect(failure).toMatchObject({ blockID: inputs[1].meta.blockID, reason: expect.stringMatching(reason) });
  expect(new Set(store.opened.map((file) => file.fd))).toEqual(new Set([-1]));
});

test('a file that is cut during the merge fails it', async () => {
  const { inputs, lastFile } = await blocksInFolder();
  const merging = mergedData(localMerger(), inputs, { onProgress: () => truncateSync(lastFile, 1000) });
  await expect(merging).rejects.toThrow('a file is shorter');
});

test('a file that is deleted during the merge is read to its end, and then closed', async () => {
  const { store, inputs, lastFile } = await blocksInFolder();
  const expected = await mergedData(localMerger(), inputs);
  const actual = await mergedData(localMerger(), inputs, { onProgress: () => rmSync(lastFile, { force: true }) });
  expect(actual.equals(expected)).toBe(true);
  expect(new Set(store.opened.map((file) => file.fd))).toEqual(new Set([-1]));
});
